import { sameNodes } from "../../src/qdevice/core/link/reporter.js";
import type { Arbitration } from "./arbitration.js";
import { ArbitratorHost } from "./arbitrator-host.js";
import { Gaps } from "./gaps.js";
import type { Finding } from "./finding.js";
import { GroupHost } from "./group/group-host.js";
import { NodeHost } from "./node-host.js";
import { Random } from "./random.js";
import { SafetyCheck } from "./safety.js";
import { configOf, type Setup } from "./setup.js";
import { formatNote, Timeline } from "./time.js";
import { Totem } from "./totem.js";

/** Any two clocks differ in rate by less than the 1% that the design allows. */
const DRIFT_MAX = 0.004;
const MEMBER_COUNT = 3;
/** Far above what any run needs, so reaching it means that something spins. */
const STEPS_MAX = 2_000_000;

/** Ends a run at a finding that fails it. */
export class Violation extends Error {}

/** One cluster and its arbitrator, in simulated time. */
export class World {
  readonly timeline = new Timeline();
  readonly totem: Totem;
  readonly arbitration: Arbitration;
  readonly groupHost: GroupHost | undefined;
  readonly nodes: readonly NodeHost[];
  readonly safety: SafetyCheck;
  readonly trace: string[] = [];
  readonly findings: Finding[] = [];
  gaps: Gaps | undefined;
  /** Set by whatever may have changed quorum, so that the checks need not follow every step. */
  changed = true;
  /** When a story last did something that was not to the group alone. */
  nodesDisturbedMs = 0;
  private steps = 0;

  constructor(
    readonly setup: Setup,
    readonly random: Random,
    readonly tracing: boolean,
  ) {
    const clockRate = (by = random): number => 1 + DRIFT_MAX * by.pick([-1, 0, 1]);
    const config = configOf(setup);
    this.totem = new Totem(this, random.fork());
    const ownClockRate = clockRate();
    this.nodes = setup.nodes.map(
      (node) => new NodeHost(this, node.nodeId, node.flavour, config, clockRate()),
    );
    if (setup.group) {
      // It draws on a generator of its own, so that the nodes are the same in stock's world.
      const own = new Random(setup.group.seed);
      const clockRates = Array.from({ length: MEMBER_COUNT }, () => clockRate(own));
      this.groupHost = new GroupHost(this, own, { ...setup.group, clockRates });
    }
    this.arbitration = this.groupHost ?? new ArbitratorHost(this, ownClockRate);
    this.safety = new SafetyCheck(this);
    this.arbitration.start();
    for (const node of this.nodes) node.startCorosync();
    for (const node of this.nodes) node.startDaemon();
  }

  /** The single arbitrator, in a world that has no group. */
  get arbitrator(): ArbitratorHost {
    if (this.arbitration instanceof ArbitratorHost) return this.arbitration;
    throw new Error("this world has a group, and no single arbitrator");
  }

  note(who: string, text: string): void {
    if (this.tracing) this.trace.push(formatNote(this.timeline.nowMs, who, text));
  }

  /** Runs for `durationMs` or until `done`, and checks rule 1 after every step. */
  run(durationMs: number, done?: () => boolean): boolean {
    const untilMs = this.timeline.nowMs + durationMs;
    while (!done?.()) {
      if (!this.timeline.step(untilMs)) return false;
      if (++this.steps > STEPS_MAX) throw new Error("the run does not come to rest");
      if (this.changed && this.setup.arbitrator === "castvote") this.check();
      // Without the deadline, the run goes on to show what two owners do to the nodes.
      const breach = this.groupHost?.group.breach;
      if (breach && this.setup.group?.keepsDeadline) this.report(breach);
    }
    return true;
  }

  watchGaps(): Gaps {
    return (this.gaps = new Gaps(this));
  }

  private check(): void {
    this.changed = false;
    this.gaps?.review();
    const finding = this.safety.violation();
    if (finding) this.report(finding);
  }

  get listsAgree(): boolean {
    const { nodes } = this.nodes[0]!.config;
    return this.nodes.every((node) => node.listsItself && sameNodes(node.config.nodes, nodes));
  }

  report(finding: Finding): void {
    if (this.findings.some(({ kind }) => kind === finding.kind)) return;
    this.note("FOUND", `${finding.kind}: ${finding.detail}`);
    this.findings.push(finding);
    throw new Violation(`${finding.kind}: ${finding.detail}`);
  }

  /** Whether every ring is complete, and the vote counts on all of the one side that is due it. */
  get settled(): boolean {
    const { groups } = this.totem;
    const complete = (group: NodeHost[]): boolean =>
      this.totem.hasRing(group) && group.every(({ quorum }) => !quorum.changing);
    const counted = (group: NodeHost[]): boolean =>
      this.setup.waitForAll || group.every(({ quorum }) => quorum.quorate);
    const eligible = groups.filter(
      (group) =>
        this.setup.algorithm !== "ffsplit" || 2 * group.length >= group[0]!.config.nodes.length,
    );
    const holders = groups.filter((group) => group.some(({ countsVote }) => countsVote));
    if (!groups.every(complete) || holders.length !== Math.min(eligible.length, 1)) return false;
    return holders.every(
      (group) =>
        eligible.includes(group) && group.every((node) => node.countsVote) && counted(group),
    );
  }
}
