/** What can be done to a node. Each works in any world, whatever state the node is in there. */
import type { DeviceConfig } from "../../src/corosync-conf/rules/device-config.js";
import { USUAL_DELAY_MS } from "./network.js";
import type { NodeHost } from "./node-host.js";
import type { Action } from "./story.js";

function revive(node: NodeHost): void {
  if (node.corosync.running && !node.daemon.process.alive) node.startDaemon();
}

export function boot(node: NodeHost): void {
  if (node.corosync.alive) return revive(node);
  // Corosync does not start on a node that its own list lacks.
  if (!node.listsItself) return;
  node.killDaemon();
  node.startCorosync();
  node.startDaemon();
}

export const split =
  (segments: readonly number[]): Action =>
  ({ world }) => {
    world.nodes.forEach((node, index) => (node.segment = segments[index]!));
    world.totem.reconsider();
  };

export const cut =
  (direction: "up" | "down" | "both") =>
  (node: NodeHost): (() => void) => {
    const lanes = direction === "both" ? [node.up, node.down] : [node[direction]];
    for (const lane of lanes) lane.cut();
    return () => lanes.forEach((lane) => lane.restore());
  };

export const unplug: Action = (node) => {
  node.segment = -node.nodeId;
  node.world.totem.reconsider();
  return cut("both")(node);
};

export const cutAndReset: Action = (node) => {
  const restore = cut("both")(node);
  node.daemon.endpoint?.peer.reset(false);
  return restore;
};

export const reset =
  (atNode: boolean, tellPeer: boolean): Action =>
  ({ daemon: { endpoint } }) =>
    (atNode ? endpoint : endpoint?.peer)?.reset(tellPeer);

export const delay =
  (upMs: number, downMs: number): Action =>
  ({ up, down }) => {
    up.delayMs = upMs;
    down.delayMs = downMs;
    return () => void (up.delayMs = down.delayMs = USUAL_DELAY_MS);
  };

export const killDaemon: Action = (node) => {
  node.killDaemon();
  return () => revive(node);
};

export const stopDaemon: Action = (node) => {
  node.stopDaemon();
  return () => node.whenDaemonHasEnded(() => revive(node));
};

export const restartDaemon =
  (startMs: number): Action =>
  (node) => {
    node.stopDaemon();
    node.whenDaemonHasEnded(() => node.world.timeline.after(startMs, () => revive(node)));
  };

/** As systemd does it: the daemon, and then corosync. */
export const shutDown: Action = (node) => {
  const { corosync } = node;
  let cancelled = false;
  node.stopDaemon();
  node.whenDaemonHasEnded(() => corosync.run(() => cancelled || node.stopCorosync()));
  return () => {
    cancelled = true;
    node.whenDaemonHasEnded(() => boot(node));
  };
};

export const endCorosync =
  (powerLoss: boolean): Action =>
  (node) => {
    node.killCorosync(powerLoss);
    return () => boot(node);
  };

export const freezeDaemon: Action = (node) => {
  const { process } = node.daemon;
  process.freeze();
  return () => {
    // Stock polls its last answer before it reads that its connection has ended.
    if (node.flavour === "stock") node.expectLateVote();
    process.thaw();
  };
};

export const freezeCorosync: Action = (node) => {
  const { corosync } = node;
  corosync.freeze();
  node.world.totem.reconsider();
  return () => void (corosync === node.corosync && corosync.alive && node.thawCorosync());
};

export const stopArbitrator =
  (powerLoss: boolean): Action =>
  ({ world: { arbitrator, safety } }) => {
    arbitrator.kill(powerLoss);
    safety.forgetRefusals();
    return () => arbitrator.start();
  };

export const freezeArbitrator: Action = ({ world }) => {
  const { process } = world.arbitrator;
  process.freeze();
  return () => process.thaw();
};

export const flipHeuristics =
  (slowness: number): Action =>
  (node) => {
    node.heuristics = node.heuristics === "pass" ? "fail" : "pass";
    node.heuristicsSlowness = slowness;
  };

/** `configs` has each node's new configuration, or nothing for one that the reload misses. */
export const reload =
  (configs: readonly (DeviceConfig | undefined)[]): Action =>
  ({ world }) =>
    world.nodes.forEach((node, index) => {
      const config = configs[index];
      if (config === undefined) return;
      const retimed = config.timeoutMs !== node.config.timeoutMs;
      // Stock has to be restarted for a new timeout, so it is stopped while the timeout changes.
      if (retimed && node.flavour === "stock" && node.daemon.process.running) {
        node.killDaemon();
        world.timeline.after(1, () => revive(node));
      }
      node.reload(config);
    });
