const ENDING_SIGNALS = ["SIGINT", "SIGTERM", "SIGHUP"] as const;

/**
 * Keeps a signal from ending the process before a step has cleaned up. Soon after the returned
 * function is called, a signal that came meanwhile takes effect. Holds may nest. Read a pipe or run
 * ssh before taking one, as such a wait may never end.
 */
export function holdSignals(): () => void {
  let received: { signal: NodeJS.Signals; heardBy: readonly unknown[] } | undefined;
  const note = (signal: NodeJS.Signals): void => {
    received ??= { signal, heardBy: process.listeners(signal) };
  };
  for (const signal of ENDING_SIGNALS) process.on(signal, note);
  const release = (): void => {
    for (const signal of ENDING_SIGNALS) process.off(signal, note);
    if (received === undefined) return;
    const { signal, heardBy } = received;
    // An outer hold, or a program with its own way to stop, is already dealing with it.
    if (process.listeners(signal).some((listener) => heardBy.includes(listener))) return;
    process.kill(process.pid, signal);
  };
  // Node hears of signals when its loop polls, which it is sure to do only between two immediates.
  return () => void setImmediate(() => setImmediate(release));
}

export function withSignalsHeld(step: () => void): void {
  const release = holdSignals();
  try {
    step();
  } finally {
    release();
  }
}
