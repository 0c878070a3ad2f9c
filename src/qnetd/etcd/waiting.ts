/** Calls `late` at `untilMs`, but first lets in what has arrived while this process was busy. */
export function atDeadline(untilMs: number, late: () => void): () => void {
  let immediate: NodeJS.Immediate | undefined;
  const timer = setTimeout(
    () => (immediate = setImmediate(late)),
    Math.max(0, untilMs - performance.now()),
  );
  return () => {
    clearTimeout(timer);
    clearImmediate(immediate);
  };
}

/** Whether `work` ended by `untilMs`. It goes on if not. */
export function endsBy(untilMs: number, work: Promise<unknown>): Promise<boolean> {
  return new Promise((resolve, reject) => {
    const cancel = atDeadline(untilMs, () => resolve(false));
    void work.then(() => resolve(true), reject).finally(cancel);
  });
}
