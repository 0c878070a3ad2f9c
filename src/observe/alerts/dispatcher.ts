/** Decides which call of an agent comes next. */
import { selects, type Target } from "./alert.js";
import { Backlog, UNVERIFIED_WAITING_MAX, VERIFIED_WAITING_MAX } from "./backlog.js";
import type { Issued } from "./environment.js";

export const RUNNING_MAX = 8;
/** The other places are kept for verified clusters. */
export const UNVERIFIED_RUNNING_MAX = 4;

export interface Agents {
  /** Never rejects. */
  call(target: Target, issued: Issued): Promise<void>;
  dropped(target: Target, issued: Issued): void;
}

/** One recipient gets one call at a time, which keeps its alerts in order. */
class Lane {
  readonly verified = new Backlog(VERIFIED_WAITING_MAX);
  readonly unverified = new Backlog(UNVERIFIED_WAITING_MAX);

  constructor(public target: Target) {}

  get waiting(): number {
    return this.verified.size + this.unverified.size;
  }
}

export class Dispatcher {
  /** In the order of their turns. */
  private lanes = new Map<string, Lane>();
  /** By the target's name. */
  private readonly running = new Map<string, { verified: boolean; done: Promise<void> }>();

  constructor(private readonly agents: Agents) {}

  /** The calls that wait or run. */
  get unfinished(): number {
    return [...this.lanes.values()].reduce((sum, lane) => sum + lane.waiting, this.running.size);
  }

  /** Waiting alerts go out with the new settings. Returns how many have lost their recipient. */
  configure(targets: readonly Target[]): number {
    const before = this.unfinished;
    this.lanes = new Map(
      targets.map((target) => {
        const lane = this.lanes.get(target.name) ?? new Lane(target);
        lane.target = target;
        return [target.name, lane];
      }),
    );
    return before - this.unfinished;
  }

  add(issued: Issued): void {
    for (const lane of this.lanes.values()) {
      if (!selects(lane.target.selection, issued.alert)) continue;
      const dropped = (issued.alert.verified ? lane.verified : lane.unverified).add(issued);
      if (dropped) this.agents.dropped(lane.target, dropped);
    }
    this.startCalls();
  }

  async drained(): Promise<void> {
    while (this.running.size > 0) await Promise.all([...this.running.values()].map((r) => r.done));
  }

  private startCalls(): void {
    for (const kind of ["verified", "unverified"] as const) {
      for (const [name, lane] of [...this.lanes]) {
        if (this.running.has(name) || lane[kind].size === 0) continue;
        const issued = this.hasRoomFor(kind) ? lane[kind].take() : undefined;
        if (issued === undefined) break;
        this.lanes.delete(name);
        this.lanes.set(name, lane);
        const done = this.agents.call(lane.target, issued).then(() => {
          this.running.delete(name);
          this.startCalls();
        });
        this.running.set(name, { verified: kind === "verified", done });
      }
    }
  }

  private hasRoomFor(kind: "verified" | "unverified"): boolean {
    if (this.running.size >= RUNNING_MAX) return false;
    const unverified = [...this.running.values()].filter(({ verified }) => !verified);
    return kind === "verified" || unverified.length < UNVERIFIED_RUNNING_MAX;
  }
}
