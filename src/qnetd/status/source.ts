/** What status, metrics and the page read of a running arbitrator. */
import type { EventStream } from "../../observe/event-stream.js";
import type { History, Origin } from "../../observe/history.js";
import { escapeControls } from "../../observe/log/format.js";
import {
  envelope,
  safeJson,
  type ArbitratorSummary,
  type ClusterSnapshot,
} from "../../observe/snapshot/snapshot.js";
import type { Expiry } from "../../pki/expiry.js";
import { foldName } from "../../protocol/values.js";
import { errorMessage } from "../../pure/errors.js";
import { finding, worstFirst } from "../../pure/finding.js";
import { isVerified } from "../core/arbitrator.js";
import type { QnetdEvent } from "../core/events.js";
import { checksCertificates, type QnetdSettings } from "../settings.js";
import { whyUnready } from "./group-findings.js";
import { survivalOf } from "./group-survival.js";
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
    readonly recorder: Recorder,
    private readonly settings: QnetdSettings,
    private readonly port: number,
  ) {}

  /** With `only`, findings about other clusters are left out. */
  summary(only?: string): ArbitratorSummary {
    const { recorder, startedAt, port } = this;
    const { arbitrator, surroundings } = recorder;
    const { listenAddress = "*", tls, handover } = this.settings;
    const facts = surroundings.group?.();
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
      ...(facts && { group: { ...facts, survivesLoss: survivalOf(facts).survives } }),
    };
  }

  /** Undefined while a node that connects here is served. */
  whyUnready(): string | undefined {
    const facts = this.recorder.surroundings.group?.();
    const why = facts && whyUnready(facts, Date.now());
    return why && escapeControls(why);
  }

  /** Each is built when it is pulled, so a reader may pause between them. Or only the one named. */
  *clusters(only?: string): Generator<ClusterSnapshot> {
    const { recorder } = this;
    if (!recorder.arbitrates) return;
    // Whoever asks by name also hears of a retired cluster, while its holds run.
    const isHeld = only !== undefined && recorder.arbitrator.clusters.get(only) !== undefined;
    for (const name of only === undefined ? recorder.memory.names() : [only]) {
      const cluster = recorder[isHeld ? "remembered" : "listed"](name, performance.now());
      if (cluster) yield cluster;
    }
  }

  /** An `ArbitratorSnapshot` as JSON text, in pieces. */
  *json(only?: string): Generator<string> {
    yield `${opening(this.summary(only))}"clusters":[`;
    yield* this.clustersJson(only);
    yield "]}\n";
  }

  /** What stands between the brackets of `clusters`. */
  *clustersJson(only?: string): Generator<string> {
    let separator = "";
    for (const cluster of this.clusters(only)) {
      yield `${separator}\n${safeJson(cluster)}`;
      separator = ",";
    }
  }

  /** On a group's owner: the end of a standby's snapshot, for its `standbyJson`. */
  *ownerJson(only?: string): Generator<string> {
    const { connectedClients, connectedClusters } = this.summary(only);
    const findings = this.recorder.localFindings(performance.now(), only);
    yield `"ofOwner":${safeJson({ connectedClients, connectedClusters, findings })},"clusters":[`;
    yield* this.clustersJson(only);
    yield "]}\n";
  }

  /** A standby's `ArbitratorSnapshot`. An owner that does not answer becomes a finding. */
  async *standbyJson(
    only: string | undefined,
    fromOwner: AsyncIterable<string>,
  ): AsyncGenerator<string> {
    let start = opening(this.summary(only));
    try {
      for await (const piece of fromOwner) {
        yield start + piece;
        start = "";
      }
      if (start !== "") throw new Error("Its reply was empty.");
    } catch (error) {
      if (start === "") throw error;
      const summary = this.summary(only);
      const silent = finding(
        "warning",
        "ownerUnasked",
        "The owner could not be asked for its clusters.",
        "Try again, or run `castvote status` on the owner.",
        errorMessage(error),
      );
      const findings = [...(summary.findings ?? []), ...(summary.group?.owner ? [silent] : [])];
      yield `${opening({ ...summary, findings: worstFirst(findings) })}"clusters":[]}\n`;
    }
  }
}

/** The summary as the start of an object that has more fields. */
function opening(summary: ArbitratorSummary): string {
  return `${safeJson(summary).slice(0, -1)},`;
}

/** Keeps strangers from displacing the history of clusters that have shown certificates. */
export function originOf(event: QnetdEvent, arbitrator: ArbitratorView | undefined): Origin {
  if (event.type === "refused") return { pool: "refusals", source: event.cause };
  if (!("cluster" in event)) return { pool: "daemon", source: event.type };
  const verified = isVerified(event, arbitrator);
  // One certificate serves every spelling of its name.
  return { pool: verified ? "verified" : "unverified", source: foldName(event.cluster) };
}
