/** Where the desk keeps its register: in a file, or in a group's etcd. */
import type { Register } from "../core/register/register.js";

/** Its caller may run it again if `save` rejects, so it tells nobody of a change before that. */
export type RegisterWork<T> = (
  register: Register,
  save: (next: Register) => Promise<void>,
) => Promise<T>;

export interface RegisterStore {
  /** The last one that could be read. */
  readonly current: Register;
  /** Why it cannot be read, while it cannot. */
  readonly fault: string | undefined;
  /** A warning that the file lacks what it should hold. */
  readonly loss: string | undefined;
  /** Never rejects: a damaged register stops no vote. */
  load(): Promise<void>;
  /** Calls back at once, and after each change. */
  follow(onChange: (register: Register) => void): void;
  stop(): void;
  /** Runs one piece of work at a time, on the register as it is stored. */
  change<T>(work: RegisterWork<T>): Promise<T>;
  /** Waits briefly if `current` may lack what an earlier owner wrote. Never rejects. */
  caughtUp?(): Promise<void>;
}
