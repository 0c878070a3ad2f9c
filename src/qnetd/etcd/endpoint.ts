import { errorMessage } from "../../pure/errors.js";
import { endsBy } from "../../runtime/ends-by.js";
import type { EtcdSettings } from "../settings.js";
import type { Access } from "./access.js";
import { complainsOf, type Topic } from "./complaint.js";
import { EtcdError } from "./error.js";
import {
  type EtcdMember,
  MEMBER_LIST,
  type Query,
  STATUS,
  type Status,
  touch,
  touchIfLed,
} from "./gateway.js";
import { Session } from "./session.js";

/** For each question of a probe. */
const ANSWER_MS_MAX = 1700;
const SURVEY_MS_MAX = 1900;
/** Less than the election waits before it sends its next transaction. */
const HANGING_MS = 150;
const FAILED_LATELY_MS = 2000;

/** What one look at an endpoint has shown. */
export interface Sighting extends Status {
  /** Undefined if etcd would not tell. */
  readonly members: readonly EtcdMember[] | undefined;
}

/** One URL of `--etcd`: what is known of it, and how well it has served. */
export class Endpoint {
  /** Undefined while it does not answer, since another etcd may be there when it does again. */
  sighting: Sighting | undefined;
  /** Why no transaction can go here. */
  fault: EtcdError | undefined;
  readonly session: Session;
  private probing: { readonly sinceMs: number; readonly done: Promise<unknown> } | undefined;
  private newsMs = -Infinity;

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
    const flags = [isSilent, !this.sighting?.hasLeader, isSlow].map(Number);
    return [...flags, isSlow ? this.sentMs : -this.servedMs];
  }

  async serve<Answer>(query: Query<Answer>, untilMs: number): Promise<Answer> {
    const request = { sentMs: (this.sentMs = performance.now()) };
    this.pending.add(request);
    try {
      const answer = await this.session.ask(query, untilMs);
      this.unheardSinceMs = Infinity;
      this.servedMs = performance.now();
      return answer;
    } catch (error) {
      if (request.sentMs > this.servedMs) this.failedMs = performance.now();
      throw error;
    } finally {
      this.pending.delete(request);
    }
  }

  /**
   * Ends in time, even if the answers are still coming. It joins a probe that has only just begun,
   * and not an older one, which may be stuck on a dead connection.
   */
  probe(): Promise<unknown> {
    const sinceMs = performance.now();
    if (this.probing && sinceMs < this.probing.sinceMs + HANGING_MS) return this.probing.done;
    this.unheardSinceMs = Math.min(this.unheardSinceMs, sinceMs);
    const looked = this.look().then(([sighting, fault]) => {
      if (this.probing?.sinceMs === sinceMs) this.probing = undefined;
      if (sinceMs > this.newsMs) this.learn(sighting, fault, sinceMs);
    });
    this.probing = { sinceMs, done: endsBy(sinceMs + SURVEY_MS_MAX, looked) };
    return this.probing.done;
  }

  /** What a probe from before `asOfMs` finds no longer counts. */
  learn(sighting: Sighting | undefined, fault: EtcdError | undefined, asOfMs: number): void {
    [this.sighting, this.fault, this.newsMs] = [sighting, fault, asOfMs];
    if (fault?.kind === "unreachable") this.session.startAfresh();
    this.onNews();
  }

  private async look(): Promise<[Sighting | undefined, EtcdError | undefined]> {
    let sighting: Sighting | undefined;
    try {
      const status = (await this.askUnless("permission", STATUS)) ?? (await this.guessStatus());
      sighting = { ...status, members: undefined };
      if (status.isLearner) throw this.session.faults.ofComplaint("not supported for learner");
      sighting = { ...status, members: (await this.askUnless("permission", MEMBER_LIST))?.members };
      // This logs in if need be, which takes a leader.
      if (status.hasLeader) await this.askUnless("noLeader", touch(this.settings.prefix));
      return [sighting, undefined];
    } catch (error) {
      if (error instanceof EtcdError)
        return [error.kind === "refused" ? sighting : undefined, error];
      return [undefined, new EtcdError("unreachable", errorMessage(error))];
    }
  }

  private async guessStatus(): Promise<Status> {
    const { prefix } = this.settings;
    const led = await this.askUnless("noLeader", touchIfLed(prefix));
    const responder = led ?? (await this.ask(touch(prefix)));
    const unknown = { version: undefined, leaderId: undefined, isLearner: false, alarms: [] };
    return { ...responder, ...unknown, hasLeader: led !== undefined };
  }

  private async ask<Answer>(query: Query<Answer>): Promise<Answer> {
    const answer = await this.session.ask(query, performance.now() + ANSWER_MS_MAX);
    this.unheardSinceMs = Infinity;
    return answer;
  }

  private askUnless<Answer>(topic: Topic, query: Query<Answer>): Promise<Answer | undefined> {
    return this.ask(query).catch((error: unknown) => {
      if (complainsOf(error, topic)) return undefined;
      throw error;
    });
  }
}
