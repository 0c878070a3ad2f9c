/** The node daemon's events as alerts. */
import { ATTRIBUTES } from "../../observe/alerts/alert.js";
import type { Alert, AttributeName, Subject, Translator } from "../../observe/alerts/alert.js";
import type { CmapSnapshot } from "../../corosync-conf/rules/cmap.js";
import { findingInWords, type Finding } from "../../pure/finding.js";
import type { QdeviceEvent } from "../core/events.js";

export class QdeviceAlerts implements Translator<QdeviceEvent> {
  private cluster = "";
  private ownId: number | undefined;
  /** Keeps the name of a node that a reload removes, for the alert about its loss. */
  private readonly names = new Map<number, string>();
  private members: readonly number[] = [];
  /** The words of each critical finding, by its code. */
  private critical = new Map<string, string>();
  private readonly values = new Map<AttributeName, string>();

  /** Until this is called there is no node to speak of, and so no alert. */
  configure(cmap: CmapSnapshot, ownId: number): void {
    this.ownId = ownId;
    this.cluster = cmap.get("totem.cluster_name") ?? "";
    for (const [key, nodeId] of cmap) {
      const block = /^(nodelist\.node\.\d+)\.nodeid$/.exec(key)?.[1];
      const name = block && (cmap.get(`${block}.name`) ?? cmap.get(`${block}.ring0_addr`));
      if (name) this.names.set(Number(nodeId), name);
    }
  }

  step(event: QdeviceEvent): Alert[] {
    const { message } = event;
    if (event.type === "ring") return this.enter(event.members, message);
    if (event.type === "vote") return this.set("vote", event.cast ? "yes" : "no", message);
    if (event.type === "link") return this.set("link", event.connected ? "up" : "down", message);
    if (event.type === "heuristics") return this.set("heuristics", event.result, message);
    if (event.type === "verdict") return this.enterFindings(event.findings, message);
    if ("conflict" in event) return this.setConflict(event.conflict === true, message);
    if (event.type !== "corosync" || event.attached) return [];
    // Without corosync, nothing is known of the other nodes.
    const others = this.members.filter((nodeId) => nodeId !== this.ownId);
    return [
      ...this.enter(others, message),
      ...this.set("vote", "no", message),
      ...this.set("link", "down", message),
    ];
  }

  private enter(members: readonly number[], reason: string): Alert[] {
    const before = this.members;
    this.members = members;
    const tell = (state: "member" | "lost", from: typeof members, but: typeof members): Alert[] =>
      from
        .filter((nodeId) => !but.includes(nodeId))
        .map((nodeId) => ({ ...this.subjectOf(nodeId), kind: "node", state, reason }));
    return [...tell("lost", before, members), ...tell("member", members, before)];
  }

  private enterFindings(findings: readonly Finding[], reason: string): Alert[] {
    if (this.ownId === undefined) return [];
    const critical = findings.filter(({ severity }) => severity === "critical");
    const before = this.critical;
    this.critical = new Map(critical.map((it) => [it.code, findingInWords(it)]));
    const subject = { ...this.subjectOf(this.ownId), name: ATTRIBUTES.finding };
    const ended = [...before.keys()].filter((code) => !this.critical.has(code));
    const begun = [...this.critical].filter(([code]) => !before.has(code));
    return [...ended.map((code) => [`${code}-cleared`, reason] as const), ...begun].map(
      ([value, reason]) => ({ ...subject, kind: "attribute", value, reason }),
    );
  }

  /** Only the end of a conflict is news, and not that there has been none. */
  private setConflict(conflict: boolean, reason: string): Alert[] {
    if (!conflict && !this.values.has(ATTRIBUTES.conflict)) return [];
    return this.set("conflict", conflict ? "yes" : "no", reason);
  }

  private set(attribute: keyof typeof ATTRIBUTES, value: string, reason: string): Alert[] {
    const name = ATTRIBUTES[attribute];
    if (this.ownId === undefined || this.values.get(name) === value) return [];
    this.values.set(name, value);
    return [{ ...this.subjectOf(this.ownId), kind: "attribute", name, value, reason }];
  }

  private subjectOf(nodeId: number): Subject {
    const nodeName = this.names.get(nodeId) ?? String(nodeId);
    return { cluster: this.cluster, nodeId, nodeName, verified: true };
  }
}
