import { errorMessage } from "../../pure/errors.js";
import { Alarm } from "../../runtime/alarm.js";
import type { QnetdEvent } from "../core/events.js";
import { TTL_MS, type Election, type ElectionInput, type Request } from "../core/group/election.js";
import type { KeyStore } from "../core/group/transaction.js";

/** Etcd elects a leader in less. */
const UNWRITABLE_AFTER_MS = (3 / 4) * TTL_MS;
const SILENT = "Etcd does not answer. Check that most of its members run, and the network to them.";

/** The shell around the election: its timer, and its requests to etcd. */
export class Elector {
  /** How long the last request that was answered took. */
  writeMs: number | null = null;
  private readonly alarm = new Alarm(() => this.step({ kind: "wake" }));
  private answeredMs = performance.now();
  private lastFault: string | undefined;
  private toldFault = false;
  private closed = false;

  constructor(
    readonly election: Election,
    private readonly store: KeyStore,
    /** Called after each step, and before its request is sent. */
    private readonly onStep: () => void,
    private readonly publish: (event: QnetdEvent) => void,
  ) {}

  /** Why nothing can be written to etcd, once that has lasted. */
  get fault(): string | undefined {
    const isLate = performance.now() - this.answeredMs > UNWRITABLE_AFTER_MS;
    return isLate ? (this.lastFault ?? SILENT) : undefined;
  }

  step(input: ElectionInput): void {
    if (this.closed) return;
    const request = this.election.step(input, performance.now());
    this.alarm.set(this.election.wakeAtMs);
    this.onStep();
    if (request) this.send(request);
  }

  close(): void {
    this.closed = true;
    this.alarm.set(Infinity);
  }

  private send({ beat, transaction }: Request): void {
    const sentMs = performance.now();
    this.store.transact(transaction, TTL_MS).then(
      (outcome) => {
        this.answeredMs = performance.now();
        this.writeMs = Math.round(this.answeredMs - sentMs);
        this.lastFault = undefined;
        this.tellFault();
        this.step({ kind: "answered", beat, outcome });
      },
      (error: unknown) => {
        if (sentMs >= this.answeredMs) this.lastFault = errorMessage(error);
        if (this.lastFault !== undefined) this.tellFault();
        this.step({ kind: "failed", beat });
      },
    );
  }

  private tellFault(): void {
    const { fault } = this;
    if (this.closed || this.toldFault === (fault !== undefined)) return;
    this.toldFault = fault !== undefined;
    const message = fault
      ? `This member cannot write to etcd, so it cannot be the owner. ${fault}`
      : "This member can write to etcd again.";
    this.publish({ type: "group", level: fault ? "error" : "notice", message });
  }
}
