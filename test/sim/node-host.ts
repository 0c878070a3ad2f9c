import { formatRing, sameRing, type Heuristics, type RingId } from "../../src/protocol/values.js";
import type { DeviceConfig } from "../../src/corosync-conf/rules/device-config.js";
import type { PollResult } from "../../src/qdevice/core/inputs.js";
import {
  MemoryNode,
  type MemoryRing,
  type QuorumEvent,
} from "../../src/qdevice/corosync/memory-node.js";
import { CastvoteDaemon } from "./castvote-daemon.js";
import { Contact } from "./contact.js";
import { Endpoint, Lane, type Segment } from "./network.js";
import { Outage } from "./outage.js";
import { quorumSettingsOf, type Flavour } from "./setup.js";
import { StockDaemon } from "./stock/daemon.js";
import { Process } from "./time.js";
import type { World } from "./world.js";

export interface Daemon {
  readonly process: Process;
  endpoint: Endpoint | undefined;
  onCorosync(event: QuorumEvent): void;
  onReload(config: DeviceConfig): void;
  onCorosyncExit(): void;
  /** A clean shutdown. */
  stop(): void;
}

/** One way between a daemon and its corosync. */
const IPC_MS = 0.1;
/** What a running daemon needs to see a late vote and withdraw it. */
const WITHDRAWAL_MS = 1;
const SLACK_MS_MIN = 250;

/** A cluster node: its corosync, its daemon, and its path to the arbitrator. */
export class NodeHost {
  readonly up: Lane;
  readonly down: Lane;
  corosync!: Process;
  quorum!: MemoryNode;
  daemon!: Daemon;
  readonly contact = new Contact(this);
  readonly outage = new Outage(this);
  heuristics: Heuristics = "pass";
  heuristicsEndMs = -Infinity;
  /** The share of their timeout that the heuristics take. */
  heuristicsSlowness: number;
  /** The share of its longest sleep that a stock daemon takes, alike in both worlds of a story. */
  readonly sleepShare: number;
  /** Its last daemon was told to stop. */
  stoppedCleanly = false;
  echoesSent = 0;
  ackPolledMs = -Infinity;
  /** When corosync last brought back a vote that had been withdrawn. */
  broughtBackMs = -Infinity;
  daemonStartedMs = 0;
  /** When the daemon first polled in corosync's present ring. */
  firstPoll: { ringId: RingId; atMs: number } | undefined;
  longestTimeoutMs: number;
  /** When corosync last counted itself quorate after it had not. */
  gainedMs = -Infinity;
  /** The last ring in which corosync counted the vote. */
  countedVoteIn: MemoryRing | undefined;
  /** Nodes with the same number can reach each other. */
  segment = 0;
  /** The broken ring that corosync still believed in when it last came out of a hang. */
  wokeInRing: MemoryRing | undefined;
  /** A ring for which a stock daemon has passed corosync's old answer off as a kept vote. */
  falselyClaimedRing: MemoryRing | undefined;
  /** Until when a vote that came late, by a stalled poll or a broken ring, may go on counting. */
  private lateVoteEndsMs = -Infinity;
  /** Such a vote has been withdrawn, and corosync has yet to count again. */
  private lateVoteLingers = false;
  private broughtBack: "attended" | "unattended" | undefined;
  private wasQuorate = false;
  private lastState = "";

  constructor(
    readonly world: World,
    readonly nodeId: number,
    readonly flavour: Flavour,
    public config: DeviceConfig,
    private readonly clockRate: number,
  ) {
    this.up = new Lane(world.timeline);
    this.down = new Lane(world.timeline);
    this.longestTimeoutMs = config.timeoutMs;
    this.heuristicsSlowness = world.random.next() ** 3;
    this.sleepShare = world.random.next();
  }

  get heuristicsMs(): number {
    const { mode, timeoutMs } = this.config.heuristics;
    return mode === "off" ? IPC_MS : this.heuristicsSlowness * timeoutMs;
  }

  /** Whether nothing stands between its corosync and a running arbitrator. */
  get isInTouch(): boolean {
    const { daemon, corosync, up, down, world } = this;
    if (up.isCut || down.isCut || up.isSlow || down.isSlow) return false;
    return daemon.process.running && corosync.running && world.arbitration.isThereFor(this);
  }

  /** Whether the daemon and the arbitrator have the same connection, and it has been accepted. */
  get isConnected(): boolean {
    const { joinedOver } = this.contact;
    return joinedOver !== undefined && joinedOver === this.daemon.endpoint?.peer;
  }

  get listsItself(): boolean {
    return this.lists(this);
  }

  lists({ nodeId }: { nodeId: number }): boolean {
    return this.config.nodes.some((node) => node.nodeId === nodeId);
  }

  /** Whether the arbitrator's vote counts here, in a completed membership. */
  get countsVote(): boolean {
    return this.quorum.countsVote && !this.quorum.changing && this.corosync.running;
  }

  /** Whether services run here with quorum. */
  get atWork(): boolean {
    return this.quorum.quorate && !this.quorum.changing && this.corosync.running;
  }

  /** Whether its ring is quorate without the vote. */
  get voteIsSpare(): boolean {
    return this.quorum.info.nodeVotes >= this.quorum.info.quorum;
  }

  /** Whether it has the vote only by one of the two ways in which corosync takes a vote late. */
  get hasLateVote(): boolean {
    if (this.lateVoteLingers || this.broughtBack === "unattended") return true;
    return this.world.timeline.nowMs < this.lateVoteEndsMs;
  }

  expectLateVote(forMs = 0): void {
    const endsMs = this.world.timeline.nowMs + forMs + WITHDRAWAL_MS;
    this.lateVoteEndsMs = Math.max(this.lateVoteEndsMs, endsMs);
  }

  note(text: string): void {
    this.world.note(`node ${this.nodeId}`, text);
  }

  startCorosync(): void {
    const { world } = this;
    this.corosync = new Process(world.timeline, this.clockRate);
    const settings = quorumSettingsOf(this.config, world.setup);
    const onChange = (): void => this.onQuorumChange();
    this.quorum = new MemoryNode(this.nodeId, settings, this.corosync.startTimer, onChange);
    world.totem.admit(this);
  }

  thawCorosync(): void {
    const { totem } = this.world;
    // Its timers are overdue, and take a moment to be counted.
    this.expectLateVote();
    this.corosync.thaw();
    totem.woke(this);
    if (totem.isBroken(this)) this.wokeInRing = this.quorum.ring;
  }

  /** Unlike one that is killed, a corosync that is stopped tells its ring. */
  stopCorosync(): void {
    this.world.totem.announceLeave(this);
    this.killCorosync(false);
  }

  /** `powerLoss` takes the daemon with it, and closes nothing. */
  killCorosync(powerLoss: boolean): void {
    const { daemon } = this;
    this.corosync.alive = false;
    if (powerLoss) this.killDaemon(true);
    else this.tell(daemon.process, () => daemon.onCorosyncExit());
    this.world.totem.reconsider();
  }

  startDaemon(): void {
    const { quorum, world } = this;
    const mayClaim = this.flavour === "stock" && world.setup.algorithm !== "ffsplit";
    if (mayClaim && quorum.changing && quorum.quorate && world.arbitration.isNew(this.config)) {
      this.falselyClaimedRing = quorum.ring;
    }
    this.stoppedCleanly = false;
    this.daemonStartedMs = this.world.timeline.nowMs;
    const process = new Process(this.world.timeline, this.clockRate);
    const daemon = new (this.flavour === "stock" ? StockDaemon : CastvoteDaemon)(this, process);
    this.daemon = daemon;
    this.quorum.register((event) => this.tell(process, () => daemon.onCorosync(event)));
  }

  stopDaemon(): void {
    const { daemon } = this;
    daemon.process.run(() => {
      if (this.stoppedCleanly) return;
      this.stoppedCleanly = true;
      daemon.stop();
    });
  }

  /** Waits for a daemon that is stopping, which a freeze can hold up. */
  whenDaemonHasEnded(then: () => void, waitMs = 1): void {
    const { daemon, stoppedCleanly } = this;
    if (!daemon.process.alive || (!stoppedCleanly && daemon.process.running)) return then();
    this.world.timeline.after(waitMs, () =>
      this.whenDaemonHasEnded(then, Math.min(2 * waitMs, 100)),
    );
  }

  killDaemon(silently = false): void {
    this.daemon.process.alive = false;
    this.daemon.endpoint?.close(silently ? undefined : "fin");
  }

  reload(config: DeviceConfig): void {
    const { daemon } = this;
    this.config = config;
    this.longestTimeoutMs = Math.max(this.longestTimeoutMs, config.timeoutMs);
    this.world.totem.reconsider();
    this.corosync.run(() => {
      const { quorum, world } = this;
      // Votequorum goes on with its old numbers if the node is missing from its own list.
      quorum.reconfigure(
        this.listsItself ? quorumSettingsOf(config, world.setup) : quorum.settings,
      );
      this.tell(daemon.process, () => daemon.onReload(config));
    });
  }

  /** A call into corosync. A freeze of either process can hold it up. */
  call<Result>(
    caller: Process,
    request: (quorum: MemoryNode) => Result,
    then: (result: Result) => void,
  ): void {
    const { corosync, quorum } = this;
    const arrive = (): void =>
      corosync.run(() => {
        const result = request(quorum);
        this.tell(caller, () => then(result));
      });
    this.world.timeline.after(IPC_MS, () => (caller.alive ? caller.run(arrive) : arrive()));
  }

  poll(
    caller: Process,
    castVote: boolean,
    ringId: RingId,
    then: (result: PollResult) => void,
  ): void {
    const { timeline } = this.world;
    const sentMs = timeline.nowMs;
    const request = (quorum: MemoryNode): PollResult => {
      if (castVote && timeline.nowMs > sentMs + 2 * IPC_MS) this.noteStalledPoll(caller);
      if (!sameRing(this.firstPoll?.ringId, ringId))
        this.firstPoll = { ringId, atMs: timeline.nowMs };
      if (castVote) this.ackPolledMs = timeline.nowMs;
      return quorum.poll(castVote, ringId);
    };
    this.call(caller, request, then);
  }

  runHeuristics(caller: Process, then: (result: Heuristics | undefined) => void): void {
    const off = this.config.heuristics.mode === "off";
    this.heuristicsEndMs = this.world.timeline.nowMs + this.heuristicsMs;
    caller.startTimer(this.heuristicsMs, () => then(off ? undefined : this.heuristics));
  }

  connect(daemon: Daemon, onSegment: (segment: Segment) => void, memberIndex?: number): void {
    const near: Endpoint = this.dial(memberIndex, (segment) =>
      daemon.process.run(() => daemon.endpoint === near && onSegment(segment)),
    );
    daemon.endpoint = near;
  }

  dial(memberIndex: number | undefined, onSegment: (segment: Segment) => void): Endpoint {
    const near = new Endpoint(this.up, onSegment);
    const far: Endpoint = new Endpoint(this.down, (segment) => {
      if (segment === "syn") this.world.arbitration.accept(far, this, memberIndex);
    });
    Endpoint.connect(near, far);
    near.send("syn");
    return near;
  }

  /** A poll carries no deadline, so only a daemon that is running can take a late one back. */
  private noteStalledPoll(caller: Process): void {
    const { timeline } = this.world;
    const check = (): void =>
      this.expectLateVote(caller.running ? 0 : 1.01 * this.quorum.settings.timeoutMs);
    check();
    timeline.after(2 * IPC_MS, check);
    // A castvote daemon first gives the arbitrator its slack, to confirm a longer lease.
    const slackMs = Math.max(SLACK_MS_MIN, this.config.timeoutMs / 10);
    if (this.flavour === "castvote") timeline.after(slackMs, () => caller.running || check());
  }

  private tell(process: Process, action: () => void): void {
    this.world.timeline.after(IPC_MS, () => process.run(action));
  }

  /** Only a running castvote daemon takes back at once a vote that corosync has brought back. */
  private followLateVote(): void {
    const { quorum } = this;
    this.lateVoteLingers = this.hasLateVote && quorum.quorate && !quorum.countsVote;
    if (!quorum.broughtBack) this.broughtBack = undefined;
    if (!quorum.broughtBack || this.broughtBack) return;
    const check = (): void => {
      const attended =
        this.flavour === "castvote" && this.daemon.process.running && !this.stoppedCleanly;
      if (!attended && quorum.broughtBack) this.broughtBack = "unattended";
    };
    this.broughtBack = "attended";
    this.broughtBackMs = this.world.timeline.nowMs;
    check();
    this.world.timeline.after(3 * IPC_MS, check);
  }

  private onQuorumChange(): void {
    this.followLateVote();
    this.world.changed = true;
    if (this.countsVote) this.countedVoteIn = this.quorum.ring;
    if (this.quorum.info.quorate && !this.wasQuorate) this.gainedMs = this.world.timeline.nowMs;
    this.wasQuorate = this.quorum.info.quorate;
    const { ring, changing, countsVote, quorate } = this.quorum;
    if (!this.world.tracing || ring === undefined) return;
    const answer = `${countsVote ? "counts the vote" : "no vote"}, ${quorate ? "quorate" : "inquorate"}`;
    const state = `ring ${formatRing(ring.ringId)} [${ring.members}] ${changing ? "changing" : answer}`;
    if (state !== this.lastState) this.note(`COROSYNC ${state}`);
    this.lastState = state;
  }
}
