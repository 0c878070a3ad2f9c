import { command } from "../../pure/words.js";
import type { QnetdEvent } from "../core/events.js";
import { MEMBERS_MAX } from "../core/group/keys.js";
import { Dialler } from "./dial.js";
import type { MemberIdentity } from "./identity.js";
import { MemberLink, SILENT_ALONE, type Linked, type LinkState } from "./link.js";

/** Another member that is answering nodes. */
export interface OwnerLink {
  readonly link: MemberLink;
  readonly state: Linked;
  readonly term: string;
}

function newsOf({ address, state }: MemberLink, before: LinkState): QnetdEvent | undefined {
  const news = (level: QnetdEvent["level"], message: string): QnetdEvent => ({
    type: "group",
    level,
    message,
  });
  if (state.kind === before.kind) return undefined;
  if (state.kind === "up") return news("info", `Member ${address} answers.`);
  if (state.kind === "alone") return news("error", runsAlone(address));
  if (state.kind !== "down") return undefined;
  return news(
    "warn",
    `Member ${address} does not answer: ${state.fault.message} If it was not stopped on purpose, ` +
      "check its qnetd, and the network and firewalls between the members.",
  );
}

export function runsAlone(address: string): string {
  return (
    `The arbitrator at ${address} runs without --etcd, so the group decides no votes: two arbitrators ` +
    "could make both halves of a cluster quorate. Restart it with --etcd, or stop it. If its host " +
    `is gone, run ${command("castvote", "dismiss", address)}.`
  );
}

/** This member's links to all the others. They need no etcd, so a standby works without it. */
export class MemberLinks {
  private readonly byAddress = new Map<string, MemberLink>();

  constructor(
    private readonly identity: () => MemberIdentity,
    private readonly publish: (event: QnetdEvent) => void,
    private readonly onChange: () => void,
  ) {}

  get all(): MemberLink[] {
    return [...this.byAddress.values()];
  }

  get owners(): OwnerLink[] {
    return this.all.flatMap((link) => {
      const { state } = link;
      const term = state.kind === "up" ? state.bulletin.term : null;
      return state.kind === "up" && term !== null ? { link, state, term } : [];
    });
  }

  /** Those that run without `--etcd`, as this member or another has found. */
  get alone(): string[] {
    return this.all.flatMap(({ address, state }) => {
      if (state.kind === "up") return state.bulletin.alone;
      return state.kind === "alone" ? address : [];
    });
  }

  addressesThatAre(kind: LinkState["kind"]): string[] {
    return this.all.filter(({ state }) => state.kind === kind).map(({ address }) => address);
  }

  get(address: string): MemberLink | undefined {
    return this.byAddress.get(address);
  }

  /** One that answers is kept, since it may be giving votes. */
  forget(address: string): void {
    const link = this.byAddress.get(address);
    if (link === undefined || link.answers) return;
    link.close();
    this.byAddress.delete(address);
  }

  /** `alone` are those of them that ran without `--etcd` when they last answered. */
  add(addresses: readonly string[], alone: readonly string[] = []): void {
    for (const address of addresses) {
      if (this.byAddress.has(address) || this.byAddress.size >= 4 * MEMBERS_MAX) continue;
      const dialler = new Dialler(address, this.identity);
      const state = alone.includes(address) ? SILENT_ALONE : undefined;
      this.byAddress.set(address, new MemberLink(address, dialler, this.onLink, state));
    }
  }

  close(): void {
    for (const link of this.all) link.close();
  }

  private readonly onLink = (link: MemberLink, before: LinkState): void => {
    const news = newsOf(link, before);
    if (news) this.publish(news);
    // Another member is at work, so the group has moved on, and an old memory must not unseat it.
    for (const it of this.owners.length > 0 ? this.all : [])
      if (it.state === SILENT_ALONE) it.state = { kind: "untried" };
    this.onChange();
  };
}
