import type { DeviceSnapshot, Tally } from "./snapshot.js";

/**
 * Corosync's view of each member's daemon, less what this node knows better. One that awaits the
 * arbitrator does not poll, which to corosync is the same as a dead one.
 */
export function membersAsKnown(
  { members }: Tally,
  { nodeId, peers }: Partial<DeviceSnapshot>,
): Tally["members"] {
  const running = new Set([nodeId, ...(peers?.compared ?? [])]);
  return members.map((member) =>
    member.device === "absent" && running.has(member.nodeId)
      ? { ...member, device: "notVoting" }
      : member,
  );
}
