/** Tries several ways to one goal, without waiting for a silent one to time out. */

/**
 * Starts each attempt when the one before has failed, or has had `headStartMs`. An attempt fails
 * by giving undefined. The caller ends those that are still under way.
 */
export function firstToSucceed<T>(
  attempts: readonly (() => Promise<T | undefined>)[],
  headStartMs: number,
  signal: AbortSignal,
): Promise<T | undefined> {
  return new Promise((resolve, reject) => {
    let [started, failed, isOver] = [0, 0, false];
    let timer: NodeJS.Timeout | undefined;
    const end = (result: T | undefined): void => {
      isOver = true;
      clearTimeout(timer);
      resolve(result);
    };
    const startNext = (): void => {
      clearTimeout(timer);
      if (isOver || signal.aborted || failed === attempts.length) return end(undefined);
      const attempt = attempts[started];
      if (attempt === undefined) return;
      started++;
      timer = setTimeout(startNext, headStartMs);
      attempt().then((result) => {
        if (result !== undefined) return end(result);
        failed++;
        startNext();
      }, reject);
    };
    startNext();
  });
}
