/** What status, metrics and the page read of a running arbitrator. */
import type { EventStream } from "../../observe/event-stream.js";
import type { History, Origin } from "../../observe/history.js";
import {
  envelope,
  safeJson,
  type ArbitratorSummary,
  type ClusterSnapshot,
} from "../../observe/snapshot/snapshot.js";
import type { Expiry } from "../../pki/expiry.js";
import { foldName } from "../../protocol/values.js";
import type { QnetdEvent } from "../core/events.js";
import type { QnetdSettings } from "../settings.js";
import { clusterSnapshot, countConnectedClusters, type ArbitratorView } from "./snapshot.js";

export interface QnetdStatus {
  readonly events: EventStream<QnetdEvent>;
  readonly history: History<QnetdEvent>;
  readonly snapshots: SnapshotSource;
  /** Of the certificates in use. Undefined while there are none. */
  certificateExpiry(): Expiry | undefined;
}

export class SnapshotSource {
  private readonly startedAt = new Date().toISOString();

  constructor(
    private readonly arbitrator: ArbitratorView,
    private readonly settings: QnetdSettings,
    private readonly port: number,
    private readonly registerFault: () => string | undefined = () => undefined,
  ) {}

  summary(): ArbitratorSummary {
    const { arbitrator, startedAt, port } = this;
    const { listenAddress = "*", tls, clientCertRequired, handover } = this.settings;
    return {
      ...envelope("arbitrator"),
      startedAt,
      address: listenAddress,
      port,
      tls,
      clientCertRequired: tls !== "off" && clientCertRequired,
      handover,
      connectedClients: arbitrator.connectionCount,
      connectedClusters: countConnectedClusters(arbitrator),
      registerFault: this.registerFault() ?? null,
    };
  }

  /** Each is built when it is pulled, so a reader may pause between them. Or only the one named. */
  *clusters(only?: string): Generator<ClusterSnapshot> {
    const { clusters } = this.arbitrator;
    for (const name of only === undefined ? clusters.names() : [only]) {
      const cluster = clusters.get(name);
      if (cluster) yield clusterSnapshot(cluster, performance.now());
    }
  }

  /** An `ArbitratorSnapshot` as JSON text, in pieces. */
  *json(only?: string): Generator<string> {
    yield `${safeJson(this.summary()).slice(0, -1)},"clusters":[`;
    let separator = "";
    for (const cluster of this.clusters(only)) {
      yield `${separator}\n${safeJson(cluster)}`;
      separator = ",";
    }
    yield "]}\n";
  }
}

/** Keeps strangers from displacing the history of clusters that have shown certificates. */
export function originOf(event: QnetdEvent, arbitrator: ArbitratorView | undefined): Origin {
  if (event.type === "refused") return { pool: "refusals", source: event.cause };
  if (!("cluster" in event)) return { pool: "daemon", source: event.type };
  const verified =
    "security" in event
      ? event.security === "verified"
      : arbitrator?.clusters.get(event.cluster)?.verified;
  // One certificate serves every spelling of its name.
  return { pool: verified ? "verified" : "unverified", source: foldName(event.cluster) };
}
