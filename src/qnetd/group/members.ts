/** The members as one of them sees them, from etcd's roster and its own links. */
import type { GroupMemberSnapshot } from "../../observe/snapshot/group.js";
import { capitalized } from "../../pure/words.js";
import { TTL_MS, type Election } from "../core/group/election.js";
import type { MemberLinks } from "./links.js";

export interface Viewpoint {
  readonly self: Pick<GroupMemberSnapshot, "address" | "version" | "state">;
  /** Undefined until this member is admitted. */
  readonly election: Election | undefined;
  readonly links: MemberLinks;
}

export function membersOf(view: Viewpoint, nowMs: number): GroupMemberSnapshot[] {
  const { self, election, links } = view;
  const live = election?.roster.live(nowMs) ?? [];
  // A member writes several times in this time, so by then its silence means something.
  const canTell =
    election?.watch.isUnbroken(nowMs) === true && nowMs - election.watch.sinceMs >= TTL_MS / 2;
  const missedBy = (address: string): string[] =>
    live.filter(({ note }) => note.misses.includes(address)).map((it) => it.address);

  const others = links.all.map(({ address, state: link }): GroupMemberSnapshot => {
    const note = election?.roster.get(address)?.note;
    const stateOf = (): GroupMemberSnapshot["state"] => {
      if (link.kind !== "up" && links.alone.includes(address)) return "alone";
      if (link.kind === "up" && link.bulletin.term !== null) return "owner";
      if (live.some((it) => it.address === address)) return "standby";
      if (note?.stopped && link.kind !== "up") return "stopped";
      const isStarting = link.kind === "up" && nowMs - link.sinceMs < TTL_MS / 2;
      if (!canTell || link.kind === "untried" || isStarting) return "unknown";
      return link.kind === "up" ? "cutOff" : "lost";
    };
    const isDown = link.kind === "down";
    return {
      address,
      state: stateOf(),
      version: note?.version ?? null,
      linkFault: isDown ? capitalized(link.fault.message) : null,
      missedBy: [...(isDown ? [self.address] : []), ...missedBy(address)],
    };
  });
  const own = { ...self, linkFault: null, missedBy: missedBy(self.address) };
  return [own, ...others].sort((a, b) => a.address.localeCompare(b.address));
}
