import { errorMessage } from "../../pure/errors.js";
import type { EtcdSettings } from "../settings.js";
import type { Access } from "./access.js";
import { EtcdError } from "./error.js";
import { complainsOf } from "./faults.js";
import { type Member, MEMBER_LIST, type Query, STATUS, type Status, touch } from "./gateway.js";
import { Session } from "./session.js";

export const PROBE_MS_MAX = 1800;
/** Less than the election waits before it sends its next transaction. */
const HANGING_MS = 150;
const FAILED_LATELY_MS = 2000;

/** What one look at an endpoint has shown. */
export interface Sighting extends Status {
  /** Undefined if etcd would not tell. */
  readonly members: readonly Member[] | undefined;
}

/** One URL of `--etcd`: what is known of it, and how well it has served. */
export class Endpoint {
  /** Undefined while it does not answer, since another etcd may be there when it does again. */
  sighting: Sighting | undefined;
  /** Why no transaction can go here. */
  fault: EtcdError | undefined;
  readonly session: Session;
  private probing: { readonly sinceMs: number; readonly done: Promise<void> } | undefined;
  private newsMs = -Infinity;
  private heardMs = -Infinity;
  private sentMs = -Infinity;
  private servedMs = -Infinity;
  private failedMs = -Infinity;
  private readonly pending = new Set<{ readonly sentMs: number }>();
  private unheardSinceMs = Infinity;

  constructor(
    readonly url: string,
    private readonly settings: EtcdSettings,
    access: Access,
    private readonly onNews: () => void,
  ) {
    this.session = new Session(url, settings, access);
  }

  get isUntried(): boolean {
    return this.sighting === undefined && this.fault === undefined;
  }

  /** A transaction that was lost with a dead leader hangs on, so a later answer outweighs it. */
  isHanging(nowMs: number): boolean {
    return [...this.pending].some(
      ({ sentMs }) => sentMs > this.servedMs && nowMs > sentMs + HANGING_MS,
    );
  }

  /** Compared from the left, the lowest is the best place for the next transaction. */
  rank(nowMs: number): number[] {
    const isSilent = nowMs > this.unheardSinceMs + HANGING_MS;
    const hasFailed = this.failedMs > Math.max(this.servedMs, nowMs - FAILED_LATELY_MS);
    const isSlow = this.isHanging(nowMs) || hasFailed || this.session.isLoggingIn;
    const flags = [isSilent, this.sighting?.leaderId === undefined, isSlow].map(Number);
    return [...flags, isSlow ? this.sentMs : -this.servedMs];
  }

  async serve<Answer>(query: Query<Answer>, untilMs: number): Promise<Answer> {
    const request = { sentMs: (this.sentMs = performance.now()) };
    this.pending.add(request);
    try {
      const answer = await this.session.ask(query, untilMs);
      this.hear();
      this.servedMs = this.heardMs;
      return answer;
    } catch (error) {
      if (request.sentMs > this.servedMs) this.failedMs = performance.now();
      throw error;
    } finally {
      this.pending.delete(request);
    }
  }

  /** Joins a probe that has only just begun. An older one may be stuck on a dead connection. */
  probe(): Promise<void> {
    const sinceMs = performance.now();
    if (this.probing && sinceMs < this.probing.sinceMs + HANGING_MS) return this.probing.done;
    this.unheardSinceMs = Math.min(this.unheardSinceMs, sinceMs);
    const done = this.look(sinceMs + PROBE_MS_MAX).then(([sighting, fault]) => {
      if (this.probing?.done === done) this.probing = undefined;
      if (sinceMs > this.newsMs) this.learn(sighting, fault, sinceMs);
    });
    this.probing = { sinceMs, done };
    return done;
  }

  /** Takes it out of use until a later probe. */
  learn(sighting: Sighting | undefined, fault: EtcdError | undefined, asOfMs: number): void {
    [this.sighting, this.fault, this.newsMs] = [sighting, fault, asOfMs];
    this.onNews();
  }

  private hear(): void {
    this.heardMs = performance.now();
    this.unheardSinceMs = Infinity;
  }

  private async look(untilMs: number): Promise<[Sighting | undefined, EtcdError | undefined]> {
    const { session } = this;
    let sighting: Sighting | undefined;
    try {
      const status = await session.ask(STATUS, untilMs);
      this.hear();
      sighting = { ...status, members: undefined };
      if (status.isLearner) throw session.faults.ofComplaint("not supported for learner");
      const list = await session.ask(MEMBER_LIST, untilMs).catch((error: unknown) => {
        if (!complainsOf(error, "permission")) throw error;
      });
      sighting = { ...status, members: list?.members };
      // A login needs a majority.
      if (status.leaderId !== undefined) await session.ask(touch(this.settings.prefix), untilMs);
      return [sighting, undefined];
    } catch (error) {
      const fault =
        error instanceof EtcdError ? error : new EtcdError("unreachable", errorMessage(error));
      if (fault.kind === "unreachable") session.startAfresh();
      return [sighting, fault];
    }
  }
}
