import { Alarm } from "./alarm.js";

/** Whether `work` ended by `untilMs`. It goes on if not. */
export function endsBy(untilMs: number, work: Promise<unknown>): Promise<boolean> {
  return new Promise((resolve, reject) => {
    const overdue = new Alarm(() => resolve(false));
    overdue.set(untilMs);
    void work.then(() => resolve(true), reject).finally(() => overdue.set(Infinity));
  });
}
