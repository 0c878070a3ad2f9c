/** A member's copy of its group's register, in the file that a single arbitrator uses. */
import { rename } from "node:fs/promises";
import { dirname } from "node:path";
import { fileTrouble } from "../../runtime/file-error.js";
import { WorkQueue } from "../../runtime/work-queue.js";
import type { QnetdEvent } from "../core/events.js";
import { Register } from "../core/register/register.js";
import { ABSENT, readRegister, stampOf, writeRegister, writeTrouble } from "./register-file.js";

const RETRY_MS = 5000;

export class RegisterCopy {
  /** Why the file could not be read, until it is replaced. */
  unreadable: string | undefined;
  /** Why the file is out of date, while it is. */
  warning: string | undefined;
  private stamp = ABSENT;
  /** What the file holds, if that is known. */
  private held: Register | undefined = Register.EMPTY;
  private wanted = Register.EMPTY;
  private retryAtMs = 0;
  private readonly queue = new WorkQueue();

  constructor(
    readonly path: string,
    private readonly publish: (event: QnetdEvent) => void,
  ) {}

  get isBusy(): boolean {
    return this.queue.isBusy;
  }

  /** What the file holds, if someone else has written it since the last call. Never rejects. */
  readIfChanged(): Promise<Register | undefined> {
    return this.queue.run(async () => {
      const stamp = await stampOf(this.path);
      if (stamp === this.stamp) return undefined;
      this.stamp = stamp;
      this.held = this.unreadable = undefined;
      try {
        this.held = await readRegister(this.path);
      } catch (error) {
        this.unreadable = fileTrouble(error, this.path, "read").cause;
      }
      return this.held;
    });
  }

  /** Of several calls that wait, only the last register is written. Never rejects. */
  keep(register: Register): Promise<void> {
    if (register !== this.wanted) this.retryAtMs = 0;
    this.wanted = register;
    return this.queue.run(() => this.write(this.wanted));
  }

  private async write(register: Register): Promise<void> {
    if (performance.now() < this.retryAtMs) return;
    try {
      if (this.unreadable !== undefined) await this.setAside(this.unreadable);
      if (!this.held?.hasSameRecordsAs(register)) {
        await writeRegister(this.path, register);
        this.stamp = await stampOf(this.path);
      }
      this.held = register;
    } catch (error) {
      this.retryAtMs = performance.now() + RETRY_MS;
      return this.warn(error);
    }
    if (this.warning === undefined) return;
    this.warning = undefined;
    const message = `This member's copy of the register, ${this.path}, is up to date again.`;
    this.publish({ type: "group", level: "notice", message });
  }

  /** It may hold changes that etcd never got. */
  private async setAside(cause: string): Promise<void> {
    const aside = `${this.path}.unreadable`;
    await rename(this.path, aside);
    this.unreadable = undefined;
    const message =
      `This member's copy of the register could not be read: ${cause} It is now ${aside}, and ` +
      "a new one is made from etcd. If this member ran alone, repeat what was revoked then.";
    this.publish({ type: "group", level: "warn", message });
  }

  private warn(error: unknown): void {
    const { cause, remedy } = writeTrouble(error, dirname(this.path));
    const before = this.warning;
    this.warning =
      `This member cannot write its copy of the register, ${this.path}: ${cause} Voting and ` +
      "joining go on, but after a restart it knows no newer revocation until etcd answers, " +
      `and none if it runs alone. ${remedy}`;
    if (before === undefined) this.publish({ type: "group", level: "warn", message: this.warning });
  }
}
