interface Task {
  readonly atMs: number;
  readonly order: number;
  readonly action: () => void;
}

const before = (a: Task, b: Task): boolean =>
  a.atMs === b.atMs ? a.order < b.order : a.atMs < b.atMs;

/** One line of a trace. */
export function formatNote(atMs: number, who: string, text: string): string {
  return `${(atMs / 1000).toFixed(4).padStart(9)} s  ${who.padEnd(7)} ${text}`;
}

/** True time, and the binary heap of all that is due in it. */
export class Timeline {
  nowMs = 0;
  private readonly heap: Task[] = [];
  private order = 0;

  at(atMs: number, action: () => void): void {
    const { heap } = this;
    const task = { atMs: Math.max(atMs, this.nowMs), order: this.order++, action };
    let index = heap.length;
    for (
      let parent;
      index > 0 && before(task, heap[(parent = (index - 1) >> 1)]!);
      index = parent
    ) {
      heap[index] = heap[parent]!;
    }
    heap[index] = task;
  }

  after(delayMs: number, action: () => void): void {
    this.at(this.nowMs + delayMs, action);
  }

  /** Runs the next task that is due by `untilMs`. Without one, moves on to then and returns false. */
  step(untilMs: number): boolean {
    const { heap } = this;
    const task = heap[0];
    if (task === undefined || task.atMs > untilMs) {
      this.nowMs = untilMs;
      return false;
    }
    const last = heap.pop()!;
    let index = 0;
    for (let child = 1; child < heap.length; index = child, child = 2 * index + 1) {
      if (child + 1 < heap.length && before(heap[child + 1]!, heap[child]!)) child++;
      if (!before(heap[child]!, last)) break;
      heap[index] = heap[child]!;
    }
    if (heap.length > 0) heap[index] = last;
    this.nowMs = task.atMs;
    task.action();
    return true;
  }
}

/** One run of a program, on its host's drifting clock. Frozen, it saves up what happens to it. */
export class Process {
  alive = true;
  private backlog: (() => void)[] | undefined;

  constructor(
    private readonly timeline: Timeline,
    private readonly clockRate: number,
  ) {}

  get nowMs(): number {
    return this.timeline.nowMs * this.clockRate;
  }

  get running(): boolean {
    return this.alive && this.backlog === undefined;
  }

  run(action: () => void): void {
    if (this.backlog) this.backlog.push(action);
    else if (this.alive) action();
  }

  readonly startTimer = (delayMs: number, action: () => void): (() => void) => {
    let cancelled = false;
    // A hair late, so that rounding between the clocks never makes it early.
    this.timeline.after(delayMs / this.clockRate + 1e-6, () => {
      if (!cancelled) this.run(() => cancelled || action());
    });
    return () => void (cancelled = true);
  };

  /** A timer that rings after waiting input has been read, as the shipped `Alarm` does. */
  alarm(ring: () => void): (atMs: number) => void {
    let setForMs = Infinity;
    let cancel: (() => void) | undefined;
    return (atMs) => {
      if (atMs === setForMs) return;
      setForMs = atMs;
      cancel?.();
      if (atMs === Infinity) return;
      cancel = this.startTimer(atMs - this.nowMs, () => {
        cancel = this.startTimer(0, () => {
          setForMs = Infinity;
          ring();
        });
      });
    };
  }

  freeze(): void {
    this.backlog ??= [];
  }

  thaw(): void {
    const backlog = this.backlog ?? [];
    this.backlog = undefined;
    for (const action of backlog) this.run(action);
  }
}
