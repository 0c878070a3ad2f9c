/** What one corosync said about itself from `atMs` (as `Date.now()`) until the next entry. */
export interface QuorumState {
  atMs: number;
  /** While "changing", services are paused and the other fields describe the previous membership. */
  phase: "down" | "frozen" | "changing" | "complete";
  /** Node numbers, ascending. */
  members: readonly number[];
  quorate: boolean;
}

type Change = Partial<QuorumState> & { atMs: number; frozen?: boolean };

const DOWN = { phase: "down", members: [], quorate: false } as const;
const LOG_LINE = /^(\w{3} +\d+) (\d\d:\d\d:\d\d\.\d{3}) \w+ +\[\w+ *\] (.*)$/;

/** Corosync leaves the year out, so take the one that puts the line nearest to now. */
function parseTime(day: string, time: string, nowMs: number): number {
  const year = new Date(nowMs).getUTCFullYear();
  const thisYearMs = Date.parse(`${day} ${year} ${time} UTC`);
  const isFarAhead = thisYearMs - nowMs > 86_400_000;
  return isFarAhead ? Date.parse(`${day} ${year - 1} ${time} UTC`) : thisYearMs;
}

/** One node's quorum over time, from its corosync's log and with corosync's own timestamps. */
export class Timeline {
  private readonly changes: Change[] = [];
  private membersSoFar: number[] = [];

  constructor(
    readonly nodeNumber: number,
    private readonly numberOfId: (nodeId: number) => number,
  ) {}

  readLogLine(line: string, nowMs: number): void {
    const [, day, time, message] = LOG_LINE.exec(line) ?? [];
    if (day === undefined || time === undefined || message === undefined) return;
    const change = this.interpret(message);
    if (change !== undefined) this.changes.push({ ...change, atMs: parseTime(day, time, nowMs) });
  }

  /** Notes what corosync cannot log about itself. */
  note(event: "ended" | "frozen" | "thawed", atMs: number): void {
    this.changes.push({ atMs, frozen: event === "frozen", ...(event === "ended" ? DOWN : {}) });
  }

  get states(): QuorumState[] {
    let state: QuorumState & { frozen: boolean } = { ...DOWN, atMs: 0, frozen: false };
    // Log lines arrive a little after the fact, and notes at once.
    return this.changes
      .toSorted((a, b) => a.atMs - b.atMs)
      .map((change) => {
        state = { ...state, ...change };
        const { frozen, ...logged } = state;
        return frozen ? { ...logged, phase: "frozen" } : logged;
      });
  }

  get current(): QuorumState {
    return this.at(Infinity);
  }

  at(atMs: number): QuorumState {
    return this.states.findLast((state) => state.atMs <= atMs) ?? { ...DOWN, atMs: 0 };
  }

  /** The state at `sinceMs` and every later one. */
  since(sinceMs: number): QuorumState[] {
    return [this.at(sinceMs), ...this.states.filter((state) => state.atMs > sinceMs)];
  }

  /** Whether corosync has called itself quorate without a break since then. */
  stayedQuorateSince(sinceMs: number): boolean {
    return this.since(sinceMs).every((state) => state.quorate);
  }

  /** For how long between the two times it was not quorate in a completed membership. */
  idleMs(sinceMs: number, untilMs: number): number {
    const states = this.since(sinceMs).filter((state) => state.atMs < untilMs);
    return states.reduce((totalMs, { atMs, phase, quorate }, index) => {
      if (phase === "complete" && quorate) return totalMs;
      return totalMs + (states[index + 1]?.atMs ?? untilMs) - Math.max(atMs, sinceMs);
    }, 0);
  }

  private interpret(message: string): Partial<QuorumState> | undefined {
    if (message.startsWith("A new membership")) return { phase: "changing" };
    if (message.startsWith("Completed service synchronization")) return { phase: "complete" };
    if (message.includes("within the primary component")) return { quorate: true };
    if (message.includes("within the non-primary component")) return { quorate: false };

    const [, ids, continues] = /^Members\[\d+\]:([\d ]*)(\\)?$/.exec(message) ?? [];
    if (ids === undefined) return undefined;
    this.membersSoFar.push(...(ids.match(/\d+/g) ?? []).map((id) => this.numberOfId(Number(id))));
    if (continues !== undefined) return undefined;
    return { members: this.membersSoFar.splice(0).sort((a, b) => a - b) };
  }
}

export interface OverlapOptions {
  /**
   * Also count a node that is paused in a membership change and still gives its old answer,
   * while a quorate partition has gone on without it. This is stricter than the promise.
   */
  countPaused?: boolean;
  /** Leave out what came before this time. */
  sinceMs?: number;
}

function hasRivals(timelines: readonly Timeline[], atMs: number, options: OverlapOptions): boolean {
  const quorate = timelines
    .map((timeline) => ({ number: timeline.nodeNumber, ...timeline.at(atMs) }))
    .filter((node) => node.quorate);
  const serving = quorate.filter((node) => node.phase === "complete");
  const paused = options.countPaused ? quorate.filter((node) => node.phase === "changing") : [];
  return serving.some((a) =>
    [...serving.filter((b) => !b.members.includes(a.number)), ...paused].some(
      (b) => !a.members.includes(b.number),
    ),
  );
}

/**
 * How long two nodes were both quorate in completed memberships that leave each other out.
 * A node that has yet to notice a split still lists the other as a member, and does not count.
 */
export function doubleQuorumMs(
  timelines: readonly Timeline[],
  untilMs: number,
  options: OverlapOptions = {},
): number {
  const { sinceMs = 0 } = options;
  const moments = timelines
    .flatMap((timeline) => timeline.states.map((state) => Math.max(state.atMs, sinceMs)))
    .filter((atMs) => atMs < untilMs)
    .sort((a, b) => a - b);
  return moments
    .map((atMs, i) =>
      hasRivals(timelines, atMs, options) ? (moments[i + 1] ?? untilMs) - atMs : 0,
    )
    .reduce((total, spanMs) => total + spanMs, 0);
}
