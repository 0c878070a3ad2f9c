import { STOCK_CAPABILITIES } from "../../../src/protocol/capabilities.js";
import { ERRORS, type Message } from "../../../src/protocol/messages.js";
import {
  ALGORITHMS,
  sameRing,
  type Heuristics,
  type RingId,
  type Vote,
} from "../../../src/protocol/values.js";
import type { DeviceConfig } from "../../../src/corosync-conf/rules/device-config.js";
import type { QuorumEvent } from "../../../src/qdevice/corosync/memory-node.js";
import { sameNodes, type Quorum, type Ring } from "../../../src/qdevice/core/link/reporter.js";
import type { Endpoint, Segment } from "../network.js";
import type { Daemon, NodeHost } from "../node-host.js";
import type { Process } from "../time.js";

/**
 * A model of corosync-qdevice 3.0. Like the original it has one thread, so it stands still during
 * each poll, and it reads `timeout` only at its start.
 */
export class StockDaemon implements Daemon {
  endpoint: Endpoint | undefined;
  private readonly config: DeviceConfig;
  private nodes: DeviceConfig["nodes"];
  private ring!: Ring;
  private quorum!: Quorum;
  private sentRingId: RingId | undefined;
  private phase: "starting" | "away" | "connectHeuristics" | "joined" = "starting";
  private vote: Vote = "waitForReply";
  private paused = false;
  private heuristics: Heuristics | undefined;
  private heuristicsRun = 0;
  private echoUnanswered = false;
  private cancelPollTimer: (() => void) | undefined;
  private cancelLinkTimer: (() => void) | undefined;
  /** What has come in during a poll. */
  private blocked: (() => void)[] | undefined;
  /** Ends the sleep before a new attempt, in which it does nothing else. */
  private endSleep: (() => void) | undefined;
  private connected = false;
  private wasUnlisted: boolean;

  constructor(
    private readonly host: NodeHost,
    readonly process: Process,
  ) {
    this.config = host.config;
    this.nodes = host.config.nodes;
    this.wasUnlisted = !host.listsItself;
    if (this.config.heuristics.mode === "on") this.scheduleRegularHeuristics();
  }

  onCorosync(event: QuorumEvent): void {
    this.inTurn(() => (event.kind === "ring" ? this.onRing(event) : this.onQuorum(event)));
  }

  onReload({ nodes }: DeviceConfig): void {
    this.inTurn(() => {
      if (sameNodes(nodes, this.nodes)) return;
      this.nodes = nodes;
      this.wasUnlisted ||= !nodes.some(({ nodeId }) => nodeId === this.host.nodeId);
      if (this.phase === "joined")
        this.send({ type: "nodeList", listType: "changedConfig", nodes });
      else this.dropKeptVote();
    });
  }

  stop(): void {
    this.inTurn(() => this.exit());
    this.endSleep?.();
  }

  onCorosyncExit(): void {
    this.endpoint?.close(this.lastSegment);
    this.process.alive = false;
  }

  private get lastSegment(): "closeNotify" | "fin" {
    return this.host.world.setup.tls ? "closeNotify" : "fin";
  }

  /** Under lms with `wait_for_all`, a quorate node does not need the arbitrator. */
  private get carriesOn(): boolean {
    return this.config.algorithm === "lms" && this.config.waitForAll && this.quorum?.quorate;
  }

  private exit(): void {
    this.disconnect(() => {
      this.blocked = [];
      this.host.call(
        this.process,
        (quorum) => quorum.unregister(),
        () => (this.process.alive = false),
      );
    });
  }

  private unblock(then?: () => void): void {
    const blocked = this.blocked ?? [];
    this.blocked = undefined;
    then?.();
    for (const action of blocked) this.inTurn(action);
  }

  private inTurn(action: () => void): void {
    if (this.blocked) this.blocked.push(action);
    else if (this.process.alive) action();
  }

  private timer(delayMs: number, action: () => void): () => void {
    let cancelled = false;
    this.process.startTimer(delayMs, () => this.inTurn(() => cancelled || action()));
    return () => void (cancelled = true);
  }

  private send(message: Message): void {
    this.endpoint?.send({ seq: 1, ...message });
  }

  private poll(then?: () => void): void {
    if (this.paused || !this.ring) return then?.();
    this.blocked = [];
    this.host.poll(this.process, this.vote === "ack", this.ring.ringId, () => this.unblock(then));
  }

  private setVote(vote: Vote | undefined, then?: () => void): void {
    if (vote === undefined || vote === "noChange") return then?.();
    this.vote = vote;
    if (vote !== "ack" && vote !== "nack") {
      this.cancelPollTimer?.();
      this.cancelPollTimer = undefined;
      return then?.();
    }
    if (this.cancelPollTimer === undefined) this.schedulePoll();
    this.poll(then);
  }

  private schedulePoll(): void {
    this.cancelPollTimer = this.timer(this.config.timeoutMs / 2, () => {
      this.schedulePoll();
      this.poll();
    });
  }

  private dropKeptVote(): void {
    if (this.vote === "ack") this.setVote("nack");
  }

  private runHeuristics(then: () => void): void {
    const run = ++this.heuristicsRun;
    this.host.runHeuristics(this.process, (result) =>
      this.inTurn(() => {
        if (run !== this.heuristicsRun) return;
        this.heuristics = result;
        then();
      }),
    );
  }

  private scheduleRegularHeuristics(): void {
    this.timer(this.config.heuristics.intervalMs, () => {
      this.scheduleRegularHeuristics();
      const before = this.heuristics;
      if (this.paused || this.phase !== "joined") return;
      this.runHeuristics(() => {
        const { heuristics, phase } = this;
        if (heuristics !== before && phase === "joined")
          this.send({ type: "heuristicsChange", heuristics });
      });
    });
  }

  private onRing(ring: Ring): void {
    this.ring = ring;
    // A kept vote goes with its ring.
    if (this.phase !== "joined") this.dropKeptVote();
    this.paused = true;
    this.runHeuristics(() => this.afterHeuristics());
  }

  private afterHeuristics(): void {
    this.paused = false;
    if (this.phase === "starting") return this.connect();
    if (this.phase === "away") return;
    const connecting = this.phase === "connectHeuristics";
    if (connecting) {
      this.send({ type: "setOption", keepActive: this.config.keepActive });
      this.send({ type: "nodeList", listType: "initialConfig", nodes: this.nodes });
    }
    const { ringId, members } = this.ring;
    const nodes = members.map((nodeId) => ({ nodeId }));
    this.sentRingId = ringId;
    this.send({
      type: "nodeList",
      listType: "membership",
      ringId,
      nodes,
      heuristics: this.heuristics,
    });
    this.phase = "joined";
    if (connecting) this.onQuorum(this.quorum);
    this.setVote("waitForReply");
  }

  private onQuorum(quorum: Quorum): void {
    this.quorum = quorum;
    if (this.phase !== "joined") return this.dropKeptVote();
    const nodes = quorum.nodes.filter(({ nodeId }) => nodeId !== 0);
    this.send({ type: "nodeList", listType: "quorum", quorate: quorum.quorate, nodes });
  }

  private connect(): void {
    this.phase = "away";
    this.host.connect(this, (segment) => {
      const { endpoint } = this;
      this.inTurn(() => endpoint === this.endpoint && this.onSegment(segment));
    });
    this.cancelLinkTimer = this.timer(this.config.connectTimeoutMs, () => this.reconnect());
  }

  private disconnect(then: () => void): void {
    const keeps = this.config.algorithm === "2nodelms" || this.carriesOn;
    this.cancelLinkTimer?.();
    this.paused = false;
    this.phase = "away";
    this.setVote(keeps ? "noChange" : "nack", () => {
      this.endpoint?.close(this.lastSegment);
      this.endpoint = undefined;
      then();
    });
  }

  private reconnect(): void {
    if (this.connected) this.host.note("stock qdevice lost the arbitrator");
    const sleepMs = this.connected ? this.host.sleepShare * 0.45 * this.config.timeoutMs : 0;
    this.connected = false;
    this.disconnect(() => {
      this.blocked = [];
      const cancel = this.process.startTimer(sleepMs, () => this.endSleep?.());
      this.endSleep = () => {
        cancel();
        this.endSleep = undefined;
        this.unblock(() => this.connect());
      };
    });
  }

  private scheduleEcho(): void {
    this.cancelLinkTimer = this.timer(this.config.heartbeatMs, () => {
      if (this.echoUnanswered) return this.carriesOn ? this.scheduleEcho() : this.reconnect();
      this.echoUnanswered = true;
      this.host.echoesSent++;
      this.send({ type: "echoRequest" });
      this.scheduleEcho();
    });
  }

  private onSegment(segment: Segment): void {
    if (segment === "synAck") {
      this.connected = true;
      return this.send({ type: "preinit", clusterName: this.config.clusterName });
    }
    // After a refusal it waits for the connect timeout all the same.
    if (typeof segment === "string") return this.connected ? this.reconnect() : undefined;
    const { type, seq, ringId, vote, error } = segment;
    if (error === ERRORS.invalidConfigList && this.wasUnlisted) return this.exit();
    if (type === "serverError") throw new Error(`error ${error} would end stock qdevice`);
    if (type === "preinitReply") {
      const { algorithm, heartbeatMs, tieBreaker } = this.config;
      const who = { nodeId: this.host.nodeId, ringId: this.ring.ringId, heartbeatMs, tieBreaker };
      this.send({ type: "init", ...STOCK_CAPABILITIES, ...who, algorithm: ALGORITHMS[algorithm] });
    } else if (type === "initReply") {
      if (error !== 0) return this.reconnect();
      this.cancelLinkTimer?.();
      this.echoUnanswered = false;
      this.scheduleEcho();
      this.phase = "connectHeuristics";
      this.runHeuristics(() => this.afterHeuristics());
    } else if (type === "echoReply") {
      this.echoUnanswered = false;
    } else if (this.phase !== "joined") {
      // Stock's own arbitrator can do this, and systemd then starts the daemon again.
      if (this.host.world.setup.arbitrator === "stock") return this.reconnect();
      throw new Error(`${type} before the lists would end stock qdevice`);
    } else {
      const answer = (): void => this.send({ type: "voteInfoReply", seq });
      this.setVote(
        sameRing(ringId, this.sentRingId) ? vote : undefined,
        type === "voteInfo" ? answer : undefined,
      );
    }
  }
}
