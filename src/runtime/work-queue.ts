/** Runs one piece of work at a time, in the order given. One that fails holds up no other. */
export class WorkQueue {
  private unfinished = 0;
  private last: Promise<unknown> = Promise.resolve();

  get isBusy(): boolean {
    return this.unfinished > 0;
  }

  run<T>(work: () => Promise<T>): Promise<T> {
    this.unfinished++;
    const result = this.last.then(work).finally(() => this.unfinished--);
    this.last = result.catch(() => undefined);
    return result;
  }
}
