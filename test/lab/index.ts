import { Lab, type LabOptions } from "./lab.js";

export type { ClusterSettings } from "./corosync-conf.js";
export { commandOf, Daemon, type Flavour } from "./daemon.js";
export { Host } from "./host.js";
export { Lab, type LabOptions, type Partitions } from "./lab.js";
export { addressOf, ARBITRATOR_NUMBER, pathsBetween } from "./network.js";
export type { LabNode } from "./node.js";
export { installStore, stockStores } from "./stores.js";
export type { QuorumState } from "./timeline.js";

/** What a lab needs from the machine, in the form that `describeWith` takes. */
export const LAB_NEEDS = {
  root: true,
  packages: [
    "corosync",
    "corosync-qdevice",
    "corosync-qnetd",
    "iproute2",
    "libnss3-tools",
    "nftables",
    "procps",
  ],
} as const;

/**
 * Runs `scenario` on a healthy cluster in which every node has the vote, and then closes the lab.
 * `prepare` runs first, when the hosts exist and nothing has started.
 */
export async function withLab<Result>(
  options: LabOptions & { prepare?: (lab: Lab) => Promise<void> },
  scenario: (lab: Lab) => Promise<Result>,
): Promise<Result> {
  const lab = await Lab.create(options);
  try {
    await options.prepare?.(lab);
    await lab.start();
    return await scenario(lab);
  } finally {
    await lab.close();
  }
}
