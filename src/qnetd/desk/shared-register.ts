/** Keeps a group's register in etcd, and a copy on disk. Voting never waits for either. */
import { setImmediate as nextTurn, setTimeout as sleep } from "node:timers/promises";
import { errorMessage } from "../../pure/errors.js";
import { counted, withFullStop } from "../../pure/words.js";
import { endsBy } from "../../runtime/ends-by.js";
import { randomId } from "../../runtime/random-id.js";
import { WorkQueue } from "../../runtime/work-queue.js";
import type { QnetdEvent } from "../core/events.js";
import type { KeyStore } from "../core/group/transaction.js";
import { Denial } from "../core/register/changes.js";
import { Register } from "../core/register/register.js";
import { RegisterCopy } from "./register-copy.js";
import type { RegisterStore, RegisterWork } from "./register-store.js";
import { type Damage, Replica, type Writing } from "./replica.js";

const POLL_MS = 1000;
/** A request that went to a dying leader is never answered, so it is sent again early. */
const REQUEST_WAIT_MS = 1500;
const RETRY_PAUSE_MS = 200;
/** Outlasts an election in etcd. With the next two, it is within the 8 s that a node waits. */
const CHANGE_WAIT_MS = 5500;
const COPY_WAIT_MS = 500;
const CATCH_UP_WAIT_MS = 1500;
/** So that a write is not begun with no time left to hear its answer. */
const WRITE_WAIT_MS_MIN = 500;
const RECORDS_PER_TURN = 500;
const NAMES_SHOWN_MAX = 10;

const SEE_STATUS = 'Run "castvote status" on a member to see how etcd is';

/** Another member wrote first, so the work must be done again on what it wrote. */
class Overtaken extends Error {}

const sentence = (error: unknown): string => withFullStop(errorMessage(error));

function faultOf({ key, laterVersion }: Damage): string {
  const remedy = laterVersion
    ? "Upgrade this member."
    : 'Delete that key with "etcdctl del", and the members put it back from their copies.';
  return (
    `The arbitrator cannot read its register in etcd, at ${JSON.stringify(key)} under the ` +
    `group's prefix: ${laterVersion ?? "it is malformed"}. Voting goes on, and so do the ` +
    `revocations that this member knows, but joining has stopped. ${remedy}`
  );
}

export class SharedRegister implements RegisterStore {
  current = Register.EMPTY;
  /** Is not set by etcd being away. */
  fault: string | undefined;
  private readonly replica = new Replica((name) => this.revived.add(name));
  private readonly revived = new Set<string>();
  private readonly copy: RegisterCopy;
  private hasReadEtcd = false;
  private readonly queue = new WorkQueue();
  private catchingUp: Promise<unknown> = Promise.resolve();
  private isPolling = false;
  private onChange: ((register: Register) => void) | undefined;
  /** Set between `follow` and `stop`. At other times etcd is left alone. */
  private timer: NodeJS.Timeout | undefined;

  constructor(
    private readonly store: KeyStore,
    copyPath: string,
    private readonly publish: (event: QnetdEvent) => void,
  ) {
    this.copy = new RegisterCopy(copyPath, publish);
  }

  get loss(): string | undefined {
    return this.copy.warning;
  }

  /** Reads only the copy. */
  async load(): Promise<void> {
    const found = await this.copy.readIfChanged();
    await this.queue.run(async () => {
      for (const [index, record] of (found?.records ?? []).entries()) {
        this.replica.offer(record);
        if ((index + 1) % RECORDS_PER_TURN === 0) await nextTurn();
      }
      if (found || !this.hasReadEtcd) this.adopt();
    });
  }

  /** Starts to use etcd. A further call replaces the callback. */
  follow(onChange: (register: Register) => void): void {
    this.onChange = onChange;
    onChange(this.current);
    this.timer ??= setInterval(() => void this.poll(), POLL_MS).unref();
    void this.poll();
  }

  stop(): void {
    clearInterval(this.timer);
    this.timer = undefined;
  }

  /** For a new owner, whose errands must see what the last one wrote. */
  refreshSoon(): void {
    const refresh = this.change(() => Promise.resolve()).catch(() => undefined);
    this.catchingUp = endsBy(performance.now() + CATCH_UP_WAIT_MS, refresh);
  }

  async caughtUp(): Promise<void> {
    await this.catchingUp;
  }

  change<T>(work: RegisterWork<T>): Promise<T> {
    const deadlineMs = performance.now() + CHANGE_WAIT_MS;
    return this.queue.run(async () => {
      for (;;) {
        await this.readUntil(deadlineMs);
        if (this.fault !== undefined) throw new Denial(this.fault);
        try {
          return await work(this.current, (next) => this.save(next, deadlineMs));
        } catch (error) {
          if (!(error instanceof Overtaken)) throw error;
        }
      }
    });
  }

  /** Takes a turn for each request, so that a long transfer keeps no change waiting. */
  private async poll(): Promise<void> {
    if (this.isPolling) return;
    this.isPolling = true;
    try {
      // A disk that hangs must not keep revocations from this member.
      if (!this.copy.isBusy) await endsBy(performance.now() + COPY_WAIT_MS, this.load());
      while (await this.queue.run(() => this.exchange()));
    } catch {
      // The group's status tells of etcd, and the next poll goes on from here.
    } finally {
      this.isPolling = false;
    }
  }

  /** Reads, and then gives etcd some of what it lacks. True if there is more to do at once. */
  private async exchange(): Promise<boolean> {
    if (this.timer === undefined) return false;
    if (!(await this.read(REQUEST_WAIT_MS))) return true;
    const debt = this.replica.nextDebt(randomId());
    if (debt === undefined) return false;
    // If another member is at the same work, this one leaves it until the next poll.
    return debt.take(await this.store.transact(debt.transaction, REQUEST_WAIT_MS)) === true;
  }

  /** Makes one request. True if `current` is now as new as etcd. */
  private async read(waitMs: number): Promise<boolean> {
    const reading = this.replica.nextReading();
    const outcome = await this.store
      .transact(reading.transaction, waitMs)
      .catch((error: unknown) => {
        this.replica.readingFailed();
        throw error;
      });
    if (!reading.take(outcome)) return false;
    this.hasReadEtcd = true;
    this.adopt();
    if (!this.copy.isBusy) void this.copy.keep(this.current);
    return true;
  }

  private async readUntil(deadlineMs: number): Promise<void> {
    let cause = "it is slow, or the members are busy copying the register.";
    for (let leftMs; (leftMs = deadlineMs - performance.now()) > 0;) {
      if (this.timer === undefined) {
        throw new Denial(
          "This member is not in its group now, so nothing has changed. Try another member, or " +
            'run "castvote status" on this one for the cause.',
        );
      }
      try {
        if (await this.read(Math.min(Math.ceil(leftMs), REQUEST_WAIT_MS))) return;
      } catch (error) {
        cause = sentence(error);
        await sleep(RETRY_PAUSE_MS);
      }
    }
    throw new Denial(
      `The arbitrator cannot get its register from etcd: ${cause} Nothing has changed. ` +
        `${SEE_STATUS}, and try again.`,
    );
  }

  private async save(next: Register, deadlineMs: number): Promise<void> {
    await this.write(this.replica.change(randomId(), next), deadlineMs);
    this.adopt();
    // With that, the change outlives even an etcd that is wiped the next moment.
    await endsBy(performance.now() + COPY_WAIT_MS, this.copy.keep(this.current));
  }

  private async write(writing: Writing, deadlineMs: number): Promise<void> {
    let lostAnswer: string | undefined;
    do {
      const leftMs = Math.ceil(deadlineMs - performance.now());
      const waitMs = Math.min(Math.max(leftMs, WRITE_WAIT_MS_MIN), REQUEST_WAIT_MS);
      const outcome = await this.store
        .transact(writing.transaction, waitMs)
        .catch((error: unknown) => void (lostAnswer = sentence(error)));
      if (outcome === undefined) {
        await sleep(RETRY_PAUSE_MS);
        continue;
      }
      const isWritten = writing.take(outcome);
      if (isWritten === true) return;
      if (isWritten === false || lostAnswer === undefined) throw new Overtaken();
      break;
    } while (performance.now() < deadlineMs);
    throw new Denial(
      `Etcd did not confirm the change to the register: ${lostAnswer} It may have been made all ` +
        `the same. ${SEE_STATUS}, and "castvote clusters" to see the register. Then try again.`,
    );
  }

  private adopt(): void {
    this.noteFault();
    this.noteRevivals();
    const { register } = this.replica;
    if (register === this.current) return;
    this.current = register;
    this.onChange?.(register);
  }

  private noteRevivals(): void {
    if (this.revived.size === 0) return;
    const names = [...this.revived].slice(0, NAMES_SHOWN_MAX).map((name) => JSON.stringify(name));
    const message =
      `This member knows ${counted(this.revived.size, "revocation")} that etcd lacks, and puts ` +
      `that right: ${names.join(", ")}${this.revived.size > names.length ? " and more" : ""}. Either etcd was restored, or ` +
      'a member ran alone. To let a cluster back in, run "castvote invite NAME --existing".';
    this.revived.clear();
    this.publish({ type: "group", level: "warn", message });
  }

  private noteFault(): void {
    const { fault: before, copy, replica } = this;
    this.fault = replica.damage && faultOf(replica.damage);
    if (!this.hasReadEtcd && copy.unreadable !== undefined) {
      this.fault =
        `This member cannot read its copy of the register, ${copy.path}: ${copy.unreadable} ` +
        "Revoked clusters can get back in until etcd answers, which mends the copy.";
    }
    if (this.fault === before) return;
    const usable = this.fault === undefined;
    const message = this.fault ?? "The group's register is usable again.";
    this.publish({ type: "register", level: usable ? "notice" : "error", message, usable });
  }
}
