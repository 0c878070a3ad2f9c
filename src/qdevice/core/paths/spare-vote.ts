import type { Device } from "../device.js";

/** Whether the ring is quorate without the device. */
export function voteIsSpare({ ring, config }: Device): boolean {
  return config.nodes.every(({ nodeId }) => ring?.members.includes(nodeId));
}
