import { KEYS, MEMBERS_MAX, parseNote, type Note, type OwnerRecord } from "./keys.js";
import { Roster } from "./roster.js";
import { Tenure } from "./tenure.js";
import type { Condition, Operation, Outcome, Transaction } from "./transaction.js";
import { Watch } from "./watch.js";

/** Outlasts an election in etcd, and leaves a lone survivor time to come back within its lease. */
export const TTL_MS = 4000;

/** These are shares of the TTL. */
const BEAT_SHARE = 1 / 8;
/** The owner's nudge after each renewal comes before this, and sets a standby's beat. */
const STANDBY_BEAT_SHARE = 5 / 32;
/** A request to a dead leader of etcd hangs, so the next one does not wait for it. */
const RETRY_SHARE = 1 / 20;
const NUDGE_SHARE = 1 / 200;
const SILENCE_SHARE = 3 / 4;
/** For how long a member must be out of reach to resign, and how long it lets others go first. */
const OUT_OF_REACH_SHARE = 1 / 4;

const TERMS_REMEMBERED_MAX = 1024;
/** A restored backup, or the last run's late request, can each look like a twin once. */
const TWIN_SIGHTINGS = 3;

export interface Candidate {
  readonly address: string;
  /** Names this run of the daemon. */
  readonly run: string;
  readonly version: string;
  /** The value of the group's key. */
  readonly charter: string;
  readonly ttlMs: number;
  /** Sixteen random hexadecimal digits. */
  newTerm(): string;
  /** The members whose ports this one cannot reach. */
  readonly misses: readonly string[];
  /**
   * The lowest term in which another member says on its port that it answers nodes, whatever etcd
   * shows. It is empty for an arbitrator that runs alone, which knows of no term and cannot yield.
   */
  readonly rivalTerm: string | undefined;
}

export type ElectionInput =
  | { kind: "answered"; beat: number; outcome: Outcome }
  | { kind: "failed"; beat: number }
  /** Another member has news, so etcd is worth asking now. */
  | { kind: "nudge" }
  | { kind: "stop" }
  | { kind: "wake" };

/** To be sent once, and to be given up after the TTL. Answered by `answered` or `failed`. */
export interface Request {
  readonly beat: number;
  readonly transaction: Transaction;
}

type Change = Pick<Transaction, "conditions" | "onSuccess">;

interface Sent {
  readonly sentMs: number;
  /** Etcd had come this far by then. */
  readonly revision: number;
  readonly renews: Tenure | undefined;
  readonly isLast: boolean;
}

const put = (key: string, value: string): Operation => ({ kind: "put", key, value });
const ownerIs = (value: string | undefined): Condition => ({ key: KEYS.owner, value });

const READ_OWNER: readonly Operation[] = [KEYS.charter, KEYS.owner, KEYS.pulse].map((key) => ({
  kind: "get",
  key,
}));
/** Leaves room for those that are gone, and have not been dismissed. */
const READ_NOTES: Operation = { kind: "list", prefix: KEYS.members, limit: 4 * MEMBERS_MAX };

/**
 * One member's part in choosing the owner. It has no socket, timer or clock of its own: after each
 * step, its shell reads `tenure` and arranges a `wake` for `wakeAtMs`.
 */
export class Election {
  /** Set while the key names this member. It may answer nodes only before `tenure.untilMs`. */
  tenure: Tenure | undefined;
  readonly watch: Watch;
  readonly roster: Roster;
  wakeAtMs = -Infinity;
  /** The value of the group's key, while it is another group's. This member then only reads. */
  foreignCharter: string | undefined;
  /** After `stop`: etcd has the goodbye, and the release if there was one. */
  hasLeft = false;
  /** The term that this member gave up last, because it was out of reach. */
  resignedTerm: string | undefined;
  private hasCharter = false;
  private bid: Tenure | undefined;
  private parting: Tenure | undefined;
  private readonly pending = new Map<number, Sent>();
  private readonly termsSeen = new Set<string>();
  private newestTerm: string | null = null;
  private beat = 0;
  private readBeat = 0;
  private revision = 0;
  private sentMs = -Infinity;
  private lastBidMs = -Infinity;
  private pauseShare = 0;
  private outOfReachSinceMs = Infinity;
  private rivalSinceMs = Infinity;
  private twin = { sightings: 0, text: "" };
  private stopping = false;

  constructor(private readonly self: Candidate) {
    this.watch = new Watch(self.ttlMs);
    this.roster = new Roster(self.address, SILENCE_SHARE * self.ttlMs);
  }

  /** Whether another daemon keeps writing under this member's address. */
  get hasTwin(): boolean {
    return this.twin.sightings >= TWIN_SIGHTINGS;
  }

  /**
   * When this changes, the other members are to be nudged. A standby that first read the owner's last
   * renewal after an election in etcd would start counting only then.
   */
  get news(): string {
    const { text = "", pulse = "" } = this.watch;
    return this.tenure ? `${pulse} ${text}` : text;
  }

  step(input: ElectionInput, nowMs: number): Request | undefined {
    const { ttlMs } = this.self;
    if (input.kind === "answered") this.onAnswer(input.beat, input.outcome, nowMs);
    if (input.kind === "failed") this.pending.delete(input.beat);
    if (input.kind === "nudge") this.hurry();
    if (input.kind === "stop") this.stopping = true;
    const isOutOfReach = this.roster.isOutOfReach(this.self.misses, nowMs);
    this.outOfReachSinceMs = isOutOfReach ? Math.min(this.outOfReachSinceMs, nowMs) : Infinity;
    const resigns = nowMs >= this.outOfReachSinceMs + OUT_OF_REACH_SHARE * ttlMs;
    if (resigns && this.tenure) this.resignedTerm = this.tenure.record.term;
    if (input.kind === "stop" || (resigns && this.tenure)) this.stepDown();
    if (this.yieldsToRival(nowMs)) this.stepDown();

    const bidMs = this.bidAtMs(nowMs);
    const dueMs = (): number => {
      const beatMs = this.sentMs + this.pauseShare * ttlMs;
      return this.hasLeft ? Infinity : Math.min(beatMs, bidMs > this.lastBidMs ? bidMs : Infinity);
    };
    const request = nowMs >= dueMs() ? this.request(nowMs >= bidMs, nowMs) : undefined;
    const { untilMs = -Infinity } = this.tenure ?? {};
    this.wakeAtMs = Math.min(dueMs(), untilMs > nowMs ? untilMs : Infinity);
    return request;
  }

  /** With one etcd there is never a rival. If there is one all the same, only one may go on. */
  private yieldsToRival(nowMs: number): boolean {
    const { tenure } = this;
    const { rivalTerm, ttlMs } = this.self;
    const hasRival = tenure !== undefined && rivalTerm !== undefined;
    this.rivalSinceMs = hasRival ? Math.min(this.rivalSinceMs, nowMs) : Infinity;
    if (!hasRival) return false;
    // A predecessor's last word can still be on its way, but not for a whole TTL.
    const isOutranked = rivalTerm < tenure.record.term && nowMs >= this.rivalSinceMs + ttlMs;
    return isOutranked || nowMs >= tenure.untilMs;
  }

  private hurry(): void {
    this.pauseShare = Math.min(this.pauseShare, NUDGE_SHARE);
  }

  /** The shell stops answering before it sends the release. */
  private stepDown(): void {
    this.parting = this.tenure ?? this.bid ?? this.parting;
    this.tenure = this.bid = undefined;
    this.pauseShare = 0;
  }

  private bidAtMs(nowMs: number): number {
    const { self, stopping, tenure, outOfReachSinceMs } = this;
    if (stopping || self.rivalTerm !== undefined || tenure?.mayRenew(nowMs)) return Infinity;
    const courtesyMs = outOfReachSinceMs <= nowMs ? OUT_OF_REACH_SHARE * self.ttlMs : 0;
    return this.watch.vacantAtMs(nowMs) + courtesyMs;
  }

  private request(bids: boolean, nowMs: number): Request {
    const { address, run, version, misses, charter } = this.self;
    const { tenure, newestTerm: term, stopping: stopped } = this;
    const beat = ++this.beat;
    const renews = this.hasCharter && tenure?.mayRenew(nowMs) ? tenure : undefined;
    this.pending.set(beat, { sentMs: nowMs, revision: this.revision, renews, isLast: stopped });
    this.sentMs = nowMs;
    if (bids) this.lastBidMs = nowMs;
    this.pauseShare = RETRY_SHARE;
    if (!this.hasCharter) {
      const conditions = [{ key: KEYS.charter, value: undefined }];
      const reads = [READ_NOTES, ...READ_OWNER];
      const onSuccess = [put(KEYS.charter, charter), ...reads];
      return { beat, transaction: { conditions, onSuccess, onFailure: reads } };
    }
    const note: Note = { run, beat, version, term, misses, stopped };
    // The notes are read before this one is written, which shows a twin's.
    const always = [READ_NOTES, put(KEYS.members + address, JSON.stringify(note)), ...READ_OWNER];
    const change = this.changeOf(renews, bids, nowMs);
    const conditions = [{ key: KEYS.charter, value: charter }, ...change.conditions];
    const onSuccess = [...change.onSuccess, ...always];
    return { beat, transaction: { conditions, onSuccess, onFailure: always } };
  }

  /** What this beat tries to do to the owner's keys. */
  private changeOf(renews: Tenure | undefined, bids: boolean, nowMs: number): Change {
    const { self, watch, parting } = this;
    const replace = (text: string | undefined, record: OwnerRecord): Change => ({
      conditions: [ownerIs(text)],
      onSuccess: [put(KEYS.owner, JSON.stringify(record))],
    });
    if (renews) {
      const pulse = put(KEYS.pulse, `${self.run}-${this.beat}`);
      return { conditions: [ownerIs(renews.text)], onSuccess: [pulse] };
    }
    // Past its deadline, a member cannot speak for whoever may have followed it.
    if (parting && nowMs < parting.untilMs)
      return replace(parting.text, { ...parting.record, released: true });
    // One missing key looks like the next, so what is watched is a record that is written only once.
    if (watch.text === undefined) return replace(undefined, this.newRecord(null));
    if (!bids) return { conditions: [], onSuccess: [] };
    this.bid ??= new Tenure(this.newRecord(self.address), nowMs, this.roster.listed);
    return { conditions: watch.unchanged, onSuccess: [put(KEYS.owner, this.bid.text)] };
  }

  private newRecord(member: string | null): OwnerRecord {
    return { term: this.self.newTerm(), member, ttlMs: this.self.ttlMs, released: false };
  }

  private onAnswer(beat: number, outcome: Outcome, nowMs: number): void {
    const sent = this.pending.get(beat);
    this.pending.delete(beat);
    if (sent === undefined) return;
    this.hasLeft ||= sent.isLast;
    if (beat === this.beat && this.pauseShare === RETRY_SHARE)
      this.pauseShare = this.tenure ? BEAT_SHARE : STANDBY_BEAT_SHARE;
    if (outcome.revision < sent.revision) this.onRollback(nowMs);
    if (beat > this.readBeat) {
      this.readBeat = beat;
      this.revision = outcome.revision;
      this.read(outcome, sent.sentMs, nowMs);
    }
    if (outcome.succeeded) sent.renews?.renewed(sent.sentMs, this.roster, nowMs);
    // A term that was just won, or cleared of doubt, may have little time left or none.
    if (sent.renews === undefined && this.tenure?.mayRenew(nowMs)) this.hurry();
  }

  /** Etcd was restored or wiped, perhaps too quickly to break the readings. A rival may be hidden. */
  private onRollback(nowMs: number): void {
    this.watch.interrupt();
    this.bid = undefined;
    if (this.tenure && nowMs >= this.tenure.untilMs) this.tenure = undefined;
  }

  private read(outcome: Outcome, askedMs: number, nowMs: number): void {
    const { watch, roster, hasCharter: hadCharter } = this;
    const charter = outcome.entries.get(KEYS.charter);
    this.hasCharter = charter === this.self.charter;
    this.foreignCharter = this.hasCharter ? undefined : charter;
    if (this.hasCharter !== hadCharter) this.hurry();
    roster.read(outcome, watch.isUnbroken(nowMs), nowMs);
    watch.read(outcome, askedMs, nowMs);
    this.noteTerm(watch.record);
    this.noteTwin(outcome.entries.get(KEYS.members + this.self.address));

    // A bid whose own answer was lost counts too, from when it was first sent.
    if (this.bid && watch.text === this.bid.text) this.tenure = this.bid;
    if (nowMs < watch.vacantAtMs(nowMs)) this.bid = undefined;
    if (watch.text !== this.parting?.text) this.parting = undefined;
    if (watch.text !== this.tenure?.text || this.foreignCharter !== undefined)
      this.tenure = undefined;
    if (this.tenure?.mayRenew(nowMs) === false)
      this.tenure.hearWitnesses(roster, watch.sinceMs, askedMs);
  }

  /** A term that a backup brings back is not the newest. */
  private noteTerm(record: OwnerRecord | undefined): void {
    const { termsSeen } = this;
    if (record === undefined || termsSeen.has(record.term)) return;
    termsSeen.add((this.newestTerm = record.term));
    const [oldest = ""] = termsSeen;
    if (termsSeen.size > TERMS_REMEMBERED_MAX) termsSeen.delete(oldest);
  }

  private noteTwin(text: string = ""): void {
    const { run = this.self.run } = parseNote(text) ?? {};
    const isNews = run !== this.self.run && text !== this.twin.text;
    // With two writers, half of the readings may show this member's own note.
    const sightings = Math.min(this.twin.sightings + (isNews ? 1 : -0.25), 2 * TWIN_SIGHTINGS);
    this.twin = { sightings: Math.max(sightings, 0), text };
  }
}
