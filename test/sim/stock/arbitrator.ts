import { STOCK_CAPABILITIES } from "../../../src/protocol/capabilities.js";
import { ERRORS, type Message } from "../../../src/protocol/messages.js";
import type { AlgorithmName, RingId, Vote } from "../../../src/protocol/values.js";
import type { ArbitratorInput } from "../../../src/qnetd/core/input/record.js";
import type { Client, Cluster, Occasion, Report, StockAlgorithm } from "./client.js";
import { StockFfsplit } from "./ffsplit.js";
import { StockLms, StockTwoNodeLms } from "./lms.js";

export type StockEffect =
  | { kind: "send"; id: number; message: Message }
  | { kind: "close"; id: number }
  | { kind: "wake"; atMs: number };

/** Dead peer detection drops a node after this many heartbeats of silence. */
const SILENT_HEARTBEATS_MAX = 1.5;

/** A model of corosync-qnetd 3.0, for one cluster of well-behaved nodes. */
export class StockArbitrator implements Cluster {
  clients: Client[] = [];
  nowMs = 0;
  private readonly algorithm: StockAlgorithm;
  private readonly joined = new Map<number, { client: Client; dropAtMs: number }>();
  private effects: StockEffect[] = [];
  private voteSeq = 0;

  constructor(private readonly algorithmName: AlgorithmName) {
    const Lms = algorithmName === "lms" ? StockLms : StockTwoNodeLms;
    this.algorithm = algorithmName === "ffsplit" ? new StockFfsplit(this) : new Lms(this);
  }

  step(input: ArbitratorInput, nowMs: number): StockEffect[] {
    this.nowMs = nowMs;
    this.effects = [];
    if (input.kind === "frame" && input.frame.type !== "bad") this.onMessage(input.id, input.frame);
    else if (input.kind === "closed") this.drop(input.id);
    else if (input.kind === "wake") this.onWake();
    let atMs = Infinity;
    for (const { client, dropAtMs } of this.joined.values()) {
      atMs = Math.min(atMs, dropAtMs, client.retryAtMs);
    }
    this.effects.push({ kind: "wake", atMs });
    return this.effects;
  }

  sendVote(client: Client, vote: Vote, ringId: RingId): number {
    const seq = ++this.voteSeq;
    for (const [id, entry] of this.joined) {
      if (entry.client === client) this.send(id, { type: "voteInfo", seq, vote, ringId });
    }
    return seq;
  }

  private send(id: number, message: Message): void {
    this.effects.push({ kind: "send", id, message });
  }

  private drop(id: number): void {
    const client = this.joined.get(id)?.client;
    this.effects.push({ kind: "close", id });
    if (client === undefined) return;
    this.joined.delete(id);
    this.clients = this.clients.filter((other) => other !== client);
    this.algorithm.onLeave?.(client);
  }

  private onWake(): void {
    for (const [id, { client, dropAtMs }] of this.joined) {
      if (dropAtMs <= this.nowMs) this.drop(id);
      else if (client.retryAtMs <= this.nowMs) this.algorithm.onRetry?.(client);
    }
  }

  private onMessage(id: number, message: Message): void {
    const { type, seq } = message;
    if (type === "preinit") return this.send(id, { type: "preinitReply", seq, tls: "off" });
    if (type === "init") this.join(id, message);
    const entry = this.joined.get(id);
    if (entry === undefined) return;
    const { client } = entry;
    entry.dropAtMs = this.nowMs + SILENT_HEARTBEATS_MAX * client.heartbeatMs;
    if (type === "echoRequest") this.send(id, { type: "echoReply", seq });
    else if (type === "setOption") client.keepActive = message.keepActive ?? client.keepActive;
    else if (type === "voteInfoReply") this.algorithm.onVoteReply?.(client, seq);
    else if (type === "nodeList" || type === "heuristicsChange") this.onReport(id, client, message);
  }

  private join(id: number, { seq, nodeId, ringId, tieBreaker, heartbeatMs }: Message): void {
    const taken = this.clients.some((client) => client.nodeId === nodeId);
    const error = taken ? ERRORS.duplicateNodeId : ERRORS.none;
    this.send(id, { type: "initReply", seq, error, ...STOCK_CAPABILITIES });
    if (taken) return;
    const client: Client = {
      nodeId: nodeId!,
      tieBreaker: tieBreaker!,
      heartbeatMs: heartbeatMs!,
      keepActive: true,
      stored: { ringId: ringId!, configured: [], members: [], heuristics: undefined },
      lastVote: undefined,
      retryAtMs: Infinity,
    };
    this.clients.push(client);
    this.joined.set(id, { client, dropAtMs: Infinity });
  }

  private onReport(id: number, client: Client, message: Message): void {
    const { seq, listType, heuristics } = message;
    const occasion: Occasion = listType ?? "heuristics";
    const ids = message.nodes?.map(({ nodeId }) => nodeId) ?? [];
    let report: Report = client.stored;
    if (occasion === "heuristics") report = { ...report, heuristics };
    else if (occasion === "membership") {
      report = { ...report, heuristics, ringId: message.ringId!, members: ids };
    } else if (occasion !== "quorum") {
      if (this.algorithmName === "ffsplit" && !ids.includes(client.nodeId)) {
        return this.send(id, { type: "serverError", seq, error: ERRORS.invalidConfigList });
      }
      report = { ...report, configured: ids };
    }
    const vote = this.algorithm.onReport(client, occasion, report);
    client.stored = report;
    const type = listType ? "nodeListReply" : "heuristicsChangeReply";
    this.send(id, { type, seq, listType, vote, ringId: report.ringId });
  }
}
