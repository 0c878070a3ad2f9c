/** The arbitrator's `/metrics`. */
import { Counter, Histogram, Registry } from "prom-client";
import { daemonGauges } from "../../daemon/gauges.js";
import {
  METRICS_TYPE,
  renderGauges,
  seconds,
  type GaugeSpec,
  type Sample,
} from "../../observe/http/gauges.js";
import type { Route } from "../../observe/http/route.js";
import type { ArbitratorSummary, Finding } from "../../observe/snapshot/snapshot.js";
import type { Expiry } from "../../pki/expiry.js";
import type { QnetdStatus } from "./source.js";
import type { LeaveCause, RefusalCause } from "../core/events.js";
import { isOpen, isShutOut, type Register } from "../core/register/register.js";
import { groupMetrics, withGroupId } from "./group-metrics.js";
import { Roster, type ClusterRow } from "./metrics-roster.js";

const HANDOVER_BUCKETS_SECONDS = [0.01, 0.05, 0.25, 1, 2.5, 5, 10, 20, 30, 60, 120];

// These start at 0, because `increase()` misses the first step of a series that starts at 1.
const LEAVE_CAUSES: readonly LeaveCause[] = ["released", "closed", "silent", "replaced", "refused"];
const USUAL_REFUSALS: readonly RefusalCause[] = [
  "clusterName",
  "certificate",
  "tlsHandshake",
  "plaintext",
  "limit",
  "revoked",
  "errandRefused",
];

interface Overall {
  readonly summary: ArbitratorSummary;
  readonly expiry: Expiry | undefined;
  readonly omitted: number;
  readonly records: Register["records"];
}

const OVERALL_GAUGES: readonly GaugeSpec<Overall>[] = [
  {
    name: "qnetd_connected_clients",
    help: "Open connections, including those that have not joined a cluster yet.",
    read: ({ summary }) => [[summary.connectedClients]],
  },
  {
    name: "qnetd_connected_clusters",
    help: "Clusters with a connected node.",
    read: ({ summary }) => [[summary.connectedClusters]],
  },
  {
    name: "qnetd_omitted_names",
    help: "Clusters and nodes that have no series, because the limit on names is reached.",
    read: ({ omitted }) => [[omitted]],
  },
  {
    name: "qnetd_register_usable",
    help: "0 while the register cannot be read, which stops joining and may let revoked clusters in.",
    read: ({ summary }) => [[!summary.registerFault]],
  },
  {
    name: "qnetd_open_invitations",
    help: "Invitations whose token can still be used.",
    read: ({ records }) => [
      [
        records.flatMap(({ invitations }) => invitations).filter((it) => isOpen(it, Date.now()))
          .length,
      ],
    ],
  },
  {
    name: "qnetd_revoked_clusters",
    help: "Clusters that are revoked, and have not joined again.",
    read: ({ records }) => [[records.filter(isShutOut).length]],
  },
  ...daemonGauges("qnetd"),
];

function perCluster(
  name: string,
  help: string,
  value: (row: ClusterRow) => Sample[0],
): GaugeSpec<ClusterRow | undefined> {
  return { name, help, read: (row) => (row ? [[value(row), { cluster: row.cluster }]] : []) };
}

const CLUSTER_GAUGES: readonly GaugeSpec<ClusterRow | undefined>[] = [
  perCluster(
    "qnetd_cluster_configured_nodes",
    "Nodes in the cluster's corosync.conf.",
    ({ now }) => now.configuredNodes.length,
  ),
  perCluster(
    "qnetd_cluster_connected_nodes",
    "Nodes that are connected. 0 while the cluster is lost, and for a day after it has retired.",
    ({ now }) => now.connectedNodes.length,
  ),
  perCluster(
    "qnetd_cluster_voting_nodes",
    "Connected nodes that are granted the vote.",
    ({ now }) => now.nodes.filter(({ vote }) => vote === "ack").length,
  ),
  perCluster(
    "qnetd_cluster_partitions",
    "Partitions that the connected nodes report.",
    ({ now }) => now.partitions.length,
  ),
  perCluster(
    "qnetd_cluster_survives_node_loss",
    "1 if the cluster would keep quorum, whichever one node were lost now.",
    ({ now }) => now.health.survivesNodeLoss,
  ),
  perCluster(
    "qnetd_cluster_verified",
    "1 if the cluster's nodes have shown certificates for its name.",
    ({ now }) => now.verified,
  ),
  perCluster(
    "qnetd_cluster_retired",
    "1 for a day after the cluster stopped in order, or was dismissed or revoked.",
    ({ retired }) => retired,
  ),
  perCluster(
    "qnetd_cluster_last_seen_timestamp_seconds",
    "When a cluster of which no node is connected was last heard from.",
    ({ now }) => (now.lastSeen ? seconds(Date.parse(now.lastSeen)) : undefined),
  ),
  {
    name: "qnetd_node_has_vote",
    help: "1 if this connected node is granted the vote.",
    read: (row) =>
      row?.nodes.map(({ nodeId, vote }) => [
        vote === "ack",
        { cluster: row.cluster, node: nodeId },
      ]) ?? [],
  },
];

/** The arbitrator's own findings are in the same family as those of its clusters. */
type Subject = { readonly row?: ClusterRow | undefined; readonly own?: readonly Finding[] };

const FINDING_GAUGE: GaugeSpec<Subject> = {
  name: "qnetd_finding",
  help: "1 while a finding stands. The arbitrator's own have no cluster.",
  read({ row, own }) {
    const findings = own ?? (row && !row.retired ? row.now.health.findings : []);
    const distinct = new Map(findings.map((it) => [`${it.code} ${it.severity}`, it]));
    const cluster = row?.cluster ?? "";
    return [...distinct.values()].map(({ code, severity }) => [1, { cluster, code, severity }]);
  },
};

const SUBJECT_GAUGES: readonly GaugeSpec<Subject>[] = [
  ...CLUSTER_GAUGES.map((gauge) => ({ ...gauge, read: ({ row }: Subject) => gauge.read(row) })),
  FINDING_GAUGE,
];

/** Every label here is one of our own words, never a peer's. */
function countEvents(events: QnetdStatus["events"]): Registry {
  const registry = new Registry();
  const counter = (name: string, help: string, ...labelNames: string[]): Counter =>
    new Counter({ name, help, labelNames, registers: [registry] });
  const decisions = counter(
    "qnetd_decisions_total",
    "Decisions, by outcome and by the rule that settled them.",
    "state",
    "reason",
  );
  const refusals = counter("qnetd_refusals_total", "Peers and requests turned away.", "cause");
  const departures = counter("qnetd_disconnects_total", "Nodes that left or were lost.", "cause");
  const handover = new Histogram({
    name: "qnetd_handover_seconds",
    help: "Time from a change in a cluster until its vote was granted.",
    buckets: HANDOVER_BUCKETS_SECONDS,
    registers: [registry],
  });
  for (const cause of USUAL_REFUSALS) refusals.inc({ cause }, 0);
  for (const cause of LEAVE_CAUSES) departures.inc({ cause }, 0);
  events.subscribe((event) => {
    if (event.type === "refused") refusals.inc({ cause: event.cause });
    if (event.type === "left") departures.inc({ cause: event.cause });
    if (event.type !== "decision" || event.rule === undefined) return;
    decisions.inc({ state: event.state, reason: event.rule });
    if (event.waitedMs !== undefined) handover.observe(event.waitedMs / 1000);
  });
  return registry;
}

export function metricsRoute(status: QnetdStatus): Route {
  const { snapshots } = status;
  const counters = countEvents(status.events);
  const roster = new Roster(snapshots.summary().clientCertRequired);
  return {
    contentType: METRICS_TYPE,
    heavy: true,
    async *body() {
      let omitted = 0;
      const { recorder } = snapshots;
      const summary = snapshots.summary();
      function* subjects(): Generator<Subject> {
        yield { own: summary.findings };
        for (const row of roster.rows(
          recorder,
          () => performance.now(),
          () => omitted++,
        ))
          yield { row };
      }
      const { group } = summary;
      yield* renderGauges(group ? withGroupId(SUBJECT_GAUGES, group) : SUBJECT_GAUGES, subjects());
      if (group) yield* groupMetrics(group);
      const { records } = recorder.surroundings.register.current;
      const overall = { summary, expiry: status.certificateExpiry(), omitted, records };
      yield* renderGauges(OVERALL_GAUGES, [overall]);
      yield await counters.metrics();
    },
  };
}
