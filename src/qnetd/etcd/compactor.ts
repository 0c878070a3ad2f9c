/** Leaves other users of that etcd time to read what has just changed. */
const AGE_MS = 10 * 60_000;
const MARK_EVERY_MS = AGE_MS / 2;
const MARKS_MAX = 4;

/** Says when to drop old revisions. Etcd keeps all by default, and every beat makes one. */
export class Compactor {
  private marks: { readonly revision: number; readonly seenMs: number }[] = [];
  private newest = { revision: 0, seenMs: -Infinity };

  saw(revision: number, askedMs: number, nowMs: number): void {
    // Answers overtake each other, so only one that was asked for later shows a step back.
    if (revision < this.newest.revision && askedMs < this.newest.seenMs) return;
    if (revision < this.newest.revision) this.forget();
    this.newest = { revision, seenMs: nowMs };
    if (nowMs >= (this.marks.at(-1)?.seenMs ?? -Infinity) + MARK_EVERY_MS)
      this.marks = [...this.marks, this.newest].slice(-MARKS_MAX);
  }

  /** For when etcd has been restored or rebuilt, and its revisions mean something else. */
  forget(): void {
    this.marks = [];
    this.newest = { revision: 0, seenMs: -Infinity };
  }

  /** The revision to compact up to, if that is due. Each is given once. */
  takeDue(nowMs: number): number | undefined {
    const due = this.marks.filter(({ seenMs }) => nowMs >= seenMs + AGE_MS);
    this.marks = this.marks.slice(due.length);
    return due.at(-1)?.revision;
  }
}
