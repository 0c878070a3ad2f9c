import {
  Election,
  TTL_MS,
  type ElectionInput,
  type Request,
} from "../../../src/qnetd/core/group/election.js";
import { formatCharter } from "../../../src/qnetd/core/group/keys.js";
import { Process } from "../time.js";
import type { Group, Host } from "./group.js";

const STATE_EVERY_MS = 500;
const LINK_SILENCE_MS = 2000;
const LINK_DELAY_MS = 0.2;
const UNWRITABLE_AFTER_MS = 3000;
const GOODBYE_MS_MAX = 2000;
const CHARTER = formatCharter("sim", "sim");

/** What was last heard on the port of another member. */
export interface Link {
  readonly member: Member;
  readonly term: string | undefined;
  /** From then on the link counts as down. */
  readonly downMs: number;
}

/** One run of a member's daemon: the shipped election, in a model of its shell. */
export class Member {
  readonly process: Process;
  readonly election: Election;
  readonly links = new Map<string, Link>();
  /** The term in which it answers nodes, as of its last step. */
  term: string | undefined;
  /** Called after each step, and at each word from another member. */
  onChange: () => void = () => undefined;
  onExit: () => void = () => undefined;
  /** Called once, between making up its next request and sending it. */
  beforeSending: (() => void) | undefined;
  private answeredMs: number;
  private news = "";
  private readonly setAlarm: (atMs: number) => void;

  constructor(
    private readonly group: Group,
    readonly host: Host,
  ) {
    this.process = new Process(group.timeline, host.clockRate);
    this.answeredMs = this.process.nowMs;
    this.setAlarm = this.process.alarm(() => this.step({ kind: "wake" }));
    const misses = (): string[] => this.misses;
    const rivalTerm = (): string | undefined =>
      group.options.seesRivals ? this.ownerLink?.term : undefined;
    this.election = new Election({
      address: host.address,
      run: group.newId(),
      version: "sim",
      charter: CHARTER,
      ttlMs: TTL_MS,
      newTerm: () => group.newId(),
      get misses() {
        return misses();
      },
      get rivalTerm() {
        return rivalTerm();
      },
    });
    this.process.startTimer(0, this.tick);
    this.setAlarm(this.process.nowMs);
  }

  /** Whether it would answer a node at this moment, were it not frozen. */
  get mayAnswer(): boolean {
    const { tenure } = this.election;
    if (tenure === undefined || !this.process.alive) return false;
    return this.process.nowMs < tenure.untilMs || !this.group.options.keepsDeadline;
  }

  /** The live link that says that its member answers nodes. */
  get ownerLink(): Link | undefined {
    for (const link of this.links.values())
      if (link.term !== undefined && this.process.nowMs < link.downMs) return link;
    return undefined;
  }

  /** It reaches neither etcd nor any member. */
  get isIsolated(): boolean {
    const { nowMs } = this.process;
    const isUnlinked = [...this.links.values()].every(({ downMs }) => nowMs >= downMs);
    return isUnlinked && nowMs - this.answeredMs > UNWRITABLE_AFTER_MS;
  }

  /** As on SIGTERM. */
  stop(): void {
    this.process.run(() => {
      this.process.startTimer(GOODBYE_MS_MAX, () => this.kill());
      this.step({ kind: "stop" });
    });
  }

  kill(): void {
    if (!this.process.alive) return;
    this.process.alive = false;
    this.group.note(this.host.address, "ends");
    this.onExit();
    this.tellOthers(undefined, 0);
  }

  private get misses(): string[] {
    const isDown = (address: string): boolean =>
      this.process.nowMs >= (this.links.get(address)?.downMs ?? -Infinity);
    return this.election.roster.listed.map(({ address }) => address).filter(isDown);
  }

  private readonly tick = (): void => {
    this.process.startTimer(STATE_EVERY_MS, this.tick);
    this.review();
    this.tellOthers(this.term);
  };

  private step(input: ElectionInput): void {
    const { election, process } = this;
    const request = election.step(input, process.nowMs);
    this.setAlarm(election.wakeAtMs);
    this.review();
    if (election.news !== this.news) this.tellOthers(this.term, LINK_SILENCE_MS, true);
    this.news = election.news;
    if (election.hasLeft) return this.kill();
    if (request === undefined) return;
    this.beforeSending?.();
    this.beforeSending = undefined;
    process.run(() => this.send(request));
  }

  private review(): void {
    const term = this.mayAnswer ? this.election.tenure?.record.term : undefined;
    if (term !== undefined) this.group.answers(this, term);
    if (term !== this.term) {
      this.group.note(this.host.address, term ? `answers in term ${term}` : "stops answering");
      this.term = term;
      this.tellOthers(term);
    }
    this.onChange();
  }

  private send({ beat, transaction }: Request): void {
    const { group, host, process } = this;
    const cancel = process.startTimer(TTL_MS, () => this.step({ kind: "failed", beat }));
    group.etcd.transact(
      transaction,
      () => group.reachesEtcd(host),
      (outcome) =>
        process.run(() => {
          cancel();
          this.answeredMs = process.nowMs;
          this.step({ kind: "answered", beat, outcome });
        }),
    );
  }

  private tellOthers(term: string | undefined, liveForMs = LINK_SILENCE_MS, nudges = false): void {
    const { group, host } = this;
    group.timeline.after(LINK_DELAY_MS, () => {
      for (const other of group.hosts) {
        const { member } = other;
        if (other !== host && group.reachesPort(other, host))
          member.process.run(() => member.hear(this, term, liveForMs, nudges));
      }
    });
  }

  private hear(member: Member, term: string | undefined, liveForMs: number, nudges: boolean): void {
    const { address } = member.host;
    const { nowMs } = this.process;
    const last = this.links.get(address);
    this.links.set(address, { member, term, downMs: nowMs + liveForMs });
    const isNews = last === undefined || last.term !== term || nowMs >= last.downMs;
    if (isNews || nudges || liveForMs === 0) this.step({ kind: "nudge" });
  }
}
