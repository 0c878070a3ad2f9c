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
import { isVerified } from "../core/arbitrator.js";
import type { QnetdEvent } from "../core/events.js";
import { checksCertificates, type QnetdSettings } from "../settings.js";
import type { Recorder } from "./recorder.js";
import { countConnectedClusters, type ArbitratorView } from "./snapshot.js";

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
    /** In a group, each term has a new one. */
    public recorder: Recorder,
    private readonly settings: QnetdSettings,
    private readonly port: number,
  ) {}

  /** With `only`, findings about other clusters are left out. */
  summary(only?: string): ArbitratorSummary {
    const { recorder, startedAt, port } = this;
    const { arbitrator, surroundings } = recorder;
    const { listenAddress = "*", tls, handover } = this.settings;
    return {
      ...envelope("arbitrator"),
      startedAt,
      address: listenAddress,
      port,
      tls,
      clientCertRequired: checksCertificates(this.settings),
      handover,
      connectedClients: arbitrator.connectionCount,
      connectedClusters: countConnectedClusters(arbitrator),
      registerFault: surroundings.register.fault ?? null,
      findings: recorder.ownFindings(performance.now(), only),
    };
  }

  /** Each is built when it is pulled, so a reader may pause between them. Or only the one named. */
  *clusters(only?: string): Generator<ClusterSnapshot> {
    const { recorder } = this;
    // Whoever asks by name also hears of a retired cluster, while its holds run.
    const isHeld = only !== undefined && recorder.arbitrator.clusters.get(only) !== undefined;
    for (const name of only === undefined ? recorder.memory.names() : [only]) {
      const cluster = recorder[isHeld ? "remembered" : "listed"](name, performance.now());
      if (cluster) yield cluster;
    }
  }

  /** An `ArbitratorSnapshot` as JSON text, in pieces. */
  *json(only?: string): Generator<string> {
    yield `${safeJson(this.summary(only)).slice(0, -1)},"clusters":[`;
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
  const verified = isVerified(event, arbitrator);
  // One certificate serves every spelling of its name.
  return { pool: verified ? "verified" : "unverified", source: foldName(event.cluster) };
}
