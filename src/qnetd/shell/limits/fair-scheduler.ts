/** How long one party may work before the sockets of all others are read again. */
const TURN_MS_MAX = 2;
/** While no party has used up its time, the clock starts a turn, saving a pass of the event loop. */
const QUIET_TURN_MS = 10;

/** Does one piece of work, and returns whether it has more. It must not throw. */
export type Job = () => boolean;

/** Shares the processor between parties, so that a busy cluster or address delays only itself. */
export class FairScheduler {
  private spentMs = new Map<string, number>();
  private readonly waiting = new Map<string, Job[]>();
  private turnStartedMs = -Infinity;
  private scheduled = false;

  /** Runs `job` now if its party has time left, and otherwise after the party's earlier jobs. */
  run(party: string, job: Job): void {
    const queue = this.waiting.get(party);
    if (queue) queue.push(job);
    else this.serve(party, [job]);
  }

  private serve(party: string, queue: Job[]): void {
    const startMs = performance.now();
    if (!this.scheduled && startMs - this.turnStartedMs > QUIET_TURN_MS) this.startTurn(startMs);
    const earlierMs = this.spentMs.get(party) ?? 0;
    let spentMs = earlierMs;
    while (queue.length > 0 && spentMs < TURN_MS_MAX) {
      const job = queue.shift();
      if (job?.()) queue.push(job);
      spentMs = earlierMs + performance.now() - startMs;
    }
    this.spentMs.set(party, spentMs);
    if (queue.length > 0) this.waiting.set(party, queue);
    else this.waiting.delete(party);
    if (spentMs < TURN_MS_MAX || this.scheduled) return;
    setImmediate(this.nextTurn);
    this.scheduled = true;
  }

  private startTurn(nowMs: number): void {
    this.turnStartedMs = nowMs;
    // `clear` links the old table to the new, and that chain outlives every minor collection.
    this.spentMs = new Map();
  }

  private readonly nextTurn = (): void => {
    this.scheduled = false;
    this.startTurn(performance.now());
    for (const [party, queue] of this.waiting) this.serve(party, queue);
  };
}
