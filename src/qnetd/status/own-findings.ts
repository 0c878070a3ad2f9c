/** What is wrong with the arbitrator itself. */
import { HANDOVER_IMMEDIATE } from "../../observe/snapshot/grade.js";
import type { GroupFacts } from "../../observe/snapshot/group.js";
import { expiryWarnings, type Expiry } from "../../pki/expiry.js";
import { foldName } from "../../protocol/values.js";
import { finding, fromMessage, type Finding } from "../../pure/finding.js";
import { commandFor } from "../core/advice.js";
import type { QnetdEvent } from "../core/events.js";
import { goodCertificates, type Register } from "../core/register/register.js";
import { checksCertificates, type QnetdSettings } from "../settings.js";
import { ABSENT_KEPT_MS } from "./cluster-memory.js";

/** A node tries again far sooner than this, also when thousands return at once. */
export const RETURN_MS_MAX = 120_000;
const CLUSTERS_NAMED_MAX = 8;

/** What is read of the rest of the daemon. */
export interface Surroundings {
  readonly register: {
    readonly current: Register;
    readonly fault: string | undefined;
    readonly loss: string | undefined;
  };
  readonly credentials: { readonly expiry: Expiry | undefined };
  /** Absent for a single arbitrator. */
  readonly group?: (() => GroupFacts) | undefined;
}

export class OwnFindings {
  /** Why the certificate store cannot be used, while it cannot. */
  private storeFault: string | undefined;
  /** By folded name: clusters that the register knew at the start, and that have not connected. */
  private unseen = new Map<string, string>();
  /** Since when nodes have been able to connect. */
  private servingSinceMs = 0;

  constructor(
    private readonly settings: QnetdSettings,
    private readonly surroundings: Surroundings,
    startedMs: number,
  ) {
    this.awaitClusters(startedMs);
  }

  /** At the start, and at each new term of a group. */
  awaitClusters(nowMs: number): void {
    this.servingSinceMs = nowMs;
    const joined = this.surroundings.register.current.records.filter(
      (it) => goodCertificates(it).length > 0,
    );
    this.unseen = new Map(joined.map(({ name }) => [foldName(name), name]));
  }

  step(event: QnetdEvent, nowMs: number): void {
    if (event.type === "owner" && event.owns) this.servingSinceMs = nowMs;
    if (event.type === "certificate" && event.level !== "warn")
      this.storeFault = event.level === "error" ? event.message : undefined;
    if (event.type !== "joined") return;
    if (event.security === "verified" || !checksCertificates(this.settings))
      this.stopAwaiting(event.cluster);
  }

  /** Returns whether it was awaited. */
  stopAwaiting(name: string): boolean {
    return this.unseen.delete(foldName(name));
  }

  findings(nowMs: number, arbitrates: boolean, only?: string): Finding[] {
    const { fault, loss } = this.surroundings.register;
    return [
      ...this.ofCertificates(),
      ...(arbitrates ? this.ofUnseen(nowMs, only) : []),
      ...fromMessage("warning", "registerDamaged", fault),
      ...fromMessage("warning", "registerGone", loss),
      ...(this.settings.handover === "immediate" ? [HANDOVER_IMMEDIATE] : []),
    ];
  }

  private ofCertificates(): Finding[] {
    const { tls, nssDbDir: storeDir, certNickname: nickname } = this.settings;
    const { expiry } = this.surroundings.credentials;
    if (tls === "off") return [];
    const mend =
      "Restore the store from a backup, or mend that. The arbitrator notices within a minute.";
    const lack = `The certificate store ${storeDir} lacks the arbitrator's certificate, its key or the CA.`;
    const fault = this.storeFault ?? (expiry ? undefined : lack);
    const findings =
      fault === undefined ? [] : [finding("warning", "certificateStore", fault, mend)];
    if (expiry === undefined) return findings;
    // Past its CA's end, the arbitrator refuses every node that connects.
    const severity =
      expiry.caMs < Date.now() && checksCertificates(this.settings) ? "critical" : "warning";
    const warnings = expiryWarnings(expiry, { storeDir, nickname, peer: "client" }, Date.now());
    return [
      ...findings,
      ...warnings.flatMap((it) => fromMessage(severity, "certificateExpiry", it)),
    ];
  }

  /** Nothing on disk says whether such a cluster has left or stopped, so this is no alarm. */
  private ofUnseen(nowMs: number, only: string | undefined): Finding[] {
    const upMs = nowMs - this.servingSinceMs;
    if (upMs < RETURN_MS_MAX || upMs >= ABSENT_KEPT_MS) return [];
    const names =
      only === undefined
        ? [...this.unseen.values()]
        : [this.unseen.get(foldName(only)) ?? []].flat();
    const [first] = names;
    if (first === undefined) return [];
    const more = names.length - CLUSTERS_NAMED_MAX;
    const named = names.slice(0, CLUSTERS_NAMED_MAX).map((name) => `"${name}"`);
    const name = names.length > 1 ? "NAME" : first;
    const began = this.surroundings.group ? "took over" : "started";
    return [
      finding(
        "warning",
        "clustersUnseen",
        `No node has connected since this arbitrator ${began}, of ${names.length > 1 ? "clusters" : "cluster"} ` +
          `${named.join(", ")}${more > 0 ? ` and ${more} more` : ""}, which had joined it.`,
        "If it should be running, run `castvote status` on its nodes. If it has left for good, run " +
          `${commandFor("revoke", name)} on the arbitrator. ${commandFor("dismiss", name)} ends this until the next restart.`,
      ),
    ];
  }
}
