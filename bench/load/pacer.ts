/**
 * Lets a generator catch up gently after its own garbage collection. Its nodes stand for separate
 * machines, which would not all stall and then echo in the same instant.
 */
export class Pacer {
  jobsPerMs = Infinity;
  private readonly waiting: (() => void)[] = [];

  run(job: () => void): void {
    if (this.jobsPerMs === Infinity) job();
    else if (this.waiting.push(job) === 1) setTimeout(this.tick, 1);
  }

  private readonly tick = (): void => {
    const due = this.waiting.splice(0, this.jobsPerMs);
    if (this.waiting.length > 0) setTimeout(this.tick, 1);
    for (const job of due) job();
  };
}
