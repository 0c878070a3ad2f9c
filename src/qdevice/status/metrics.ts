/** The node daemon's `/metrics`. */
import { Counter, Registry } from "prom-client";
import { daemonGauges } from "../../daemon/gauges.js";
import { METRICS_TYPE, renderGauges, seconds, type GaugeSpec } from "../../observe/http/gauges.js";
import type { Route } from "../../observe/http/route.js";
import type { DeviceSnapshot, NodeSnapshot, PathState } from "../../observe/snapshot/snapshot.js";
import type { Expiry } from "../../pki/expiry.js";
import type { QdeviceStatus } from "./source.js";
import type { QdeviceEvent } from "../core/events.js";

const IS_PATH_UP: Readonly<Record<PathState, boolean | undefined>> = {
  active: true,
  ready: true,
  connecting: undefined,
  untried: undefined,
  down: false,
  unresolved: false,
  foreign: false,
  anonymous: false,
};

function isInConflict({ peers }: DeviceSnapshot, about: "arbitrator" | "clusterName"): boolean {
  return peers.differences.some((it) => it.conflict && it.about === about);
}

interface Subject extends NodeSnapshot {
  readonly expiry: Expiry | undefined;
  /** The device as it was last seen at work, so that a node keeps its labels without corosync. */
  readonly known: DeviceSnapshot | null;
}

const GAUGES: readonly GaugeSpec<Subject>[] = [
  {
    name: "qdevice_info",
    help: "The node's cluster, id and algorithm.",
    read: ({ known }) =>
      known
        ? [[1, { cluster: known.cluster, node: known.nodeId, algorithm: known.algorithm }]]
        : [],
  },
  {
    name: "qdevice_finding",
    help: "1 for each kind of problem that castvote status shows on the node.",
    read: ({ health }) => health.findings.map(({ code, severity }) => [1, { code, severity }]),
  },
  {
    name: "qdevice_active",
    help: "1 if the daemon is attached to a corosync that has a quorum device configured.",
    read: ({ device }) => [[device !== null]],
  },
  {
    name: "qdevice_has_vote",
    help: "1 if the node casts the arbitrator's vote.",
    read: ({ device }) => [[device?.hasVote ?? false]],
  },
  {
    name: "qdevice_quorate",
    help: "1 if corosync says that the node has quorum.",
    read: ({ quorate }) => [[quorate]],
  },
  {
    name: "qdevice_survives_node_loss",
    help: "1 if the cluster would keep quorum, whichever one node were lost now.",
    read: ({ health }) => [[health.survivesNodeLoss]],
  },
  {
    name: "qdevice_link_up",
    help: "1 if the node is connected to the arbitrator.",
    read: ({ device }) => [[device?.link.connected ?? false]],
  },
  {
    name: "qdevice_path_up",
    help: "1 if this path to the arbitrator is in use or ready.",
    read: ({ device }) =>
      device?.paths.map(({ state, endpoint }) => [IS_PATH_UP[state], { endpoint }]) ?? [],
  },
  {
    name: "qdevice_arbitrator_conflict",
    help: "1 if the nodes of the ring use different arbitrators. This node uses the endpoint.",
    read: ({ device }) =>
      device?.paths
        .filter(({ state }) => state === "active")
        .map(({ endpoint }) => [isInConflict(device, "arbitrator"), { endpoint }]) ?? [],
  },
  {
    name: "qdevice_cluster_name_conflict",
    help: "1 if the nodes of the ring have cluster names that the arbitrator takes for different.",
    read: ({ device }) =>
      device ? [[isInConflict(device, "clusterName"), { cluster: device.cluster }]] : [],
  },
  {
    name: "qdevice_round_trip_seconds",
    help: "How long the last heartbeat took to the arbitrator and back.",
    read: ({ device }) => (device?.link.connected ? [[seconds(device.link.roundTripMs)]] : []),
  },
  {
    name: "qdevice_lease_remaining_seconds",
    help: "How long the vote lasts if the arbitrator falls silent now. 0 without a lease.",
    read: ({ device }) => [[seconds(device?.leaseLeftMs ?? 0)]],
  },
  {
    name: "qdevice_heuristic_passed",
    help: "1 if this heuristic passed in the last run.",
    read: ({ device }) =>
      device?.heuristics.commands.map(({ name, passed }) => [passed, { name }]) ?? [],
  },
  {
    name: "qdevice_heuristic_duration_seconds",
    help: "How long this heuristic took in the last run.",
    read: ({ device }) =>
      device?.heuristics.commands.map(({ name, durationMs }) => [seconds(durationMs), { name }]) ??
      [],
  },
  {
    name: "qdevice_certificate_renewal_due",
    help: "1 if the certificate came by joining, and should have renewed itself by now.",
    read: ({ expiry }) => [[expiry && Date.now() >= expiry.renewalMs]],
  },
  ...daemonGauges("qdevice"),
];

/** Counts the losses that begin and end between two scrapes too. */
function countEvents({ events, history }: QdeviceStatus): Registry {
  const registry = new Registry();
  const lossCounter = (name: string, help: string): ((has: boolean) => void) => {
    const counter = new Counter({ name, help, registers: [registry] });
    let had = false;
    return (has) => {
      if (had && !has) counter.inc();
      had = has;
    };
  };
  const noteVote = lossCounter(
    "qdevice_vote_losses_total",
    "Times the node stopped casting the vote.",
  );
  const noteLink = lossCounter("qdevice_link_losses_total", "Times the node lost the arbitrator.");
  const note = (event: QdeviceEvent): void => {
    if (event.type === "vote") noteVote(event.cast);
    if (event.type === "corosync" && !event.attached) noteVote(false);
    if (event.type === "link") noteLink(event.connected);
  };
  // The daemon may have got its vote while this module was loading.
  for (const event of history.recent()) note(event);
  events.subscribe(note);
  return registry;
}

export function metricsRoute(status: QdeviceStatus): Route {
  const counters = countEvents(status);
  let known: DeviceSnapshot | null = null;
  return {
    contentType: METRICS_TYPE,
    async *body() {
      const snapshot = await status.snapshot();
      known = snapshot.device ?? known;
      yield* renderGauges(GAUGES, [{ ...snapshot, known, expiry: status.certificateExpiry() }]);
      yield await counters.metrics();
    },
  };
}
