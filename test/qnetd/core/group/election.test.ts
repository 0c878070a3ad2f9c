import { describe, expect, test } from "vitest";
import {
  Election,
  TTL_MS,
  type ElectionInput,
  type Request,
} from "../../../../src/qnetd/core/group/election.js";
import {
  formatCharter,
  KEYS,
  parseNote,
  parseOwnerRecord,
} from "../../../../src/qnetd/core/group/keys.js";
import { Keyspace } from "../../../sim/group/keyspace.js";

const CHARTER = formatCharter("ours", "ca");
const TICK_MS = 10;

/** One member, whose requests a test can hold back. */
class Member {
  readonly election: Election;
  readonly self;
  /** While this is set, requests go here and not to etcd. */
  held: Request[] | undefined;

  constructor(
    private readonly bench: Bench,
    address: string,
    charter: string,
  ) {
    const newTerm = (): string => String(++bench.lastId).padStart(16, "0");
    const misses: string[] = [];
    this.self = {
      address,
      run: newTerm(),
      version: "1",
      charter,
      ttlMs: TTL_MS,
      newTerm,
      misses,
      rivalTerm: undefined,
    };
    this.election = new Election(this.self);
  }

  get answers(): boolean {
    return this.bench.nowMs < (this.election.tenure?.untilMs ?? -Infinity);
  }

  get term(): string | undefined {
    return this.election.tenure?.record.term;
  }

  step(input: ElectionInput): void {
    const request = this.election.step(input, this.bench.nowMs);
    if (request === undefined) return;
    if (this.held) this.held.push(request);
    else this.deliver(request);
  }

  deliver({ beat, transaction }: Request): void {
    this.step({ kind: "answered", beat, outcome: this.bench.keys.apply(transaction) });
  }
}

/** Members on one exact clock, and an etcd that answers at once. */
class Bench {
  keys = new Keyspace();
  nowMs = 0;
  lastId = 0;
  readonly running = new Set<Member>();

  add(address: string, charter = CHARTER): Member {
    const member = new Member(this, address, charter);
    this.running.add(member);
    return member;
  }

  /** Returns how long it took until `done`, or Infinity. */
  run(durationMs: number, done = (): boolean => false): number {
    for (let passedMs = 0; passedMs < durationMs; passedMs += TICK_MS) {
      for (const member of this.running)
        if (this.nowMs >= member.election.wakeAtMs) member.step({ kind: "wake" });
      if (done()) return passedMs;
      this.nowMs += TICK_MS;
    }
    return Infinity;
  }
}

function withOwner() {
  const bench = new Bench();
  const owner = bench.add("a");
  bench.run(2 * TTL_MS, () => owner.answers);
  const standby = bench.add("b");
  bench.run(2000);
  return { bench, owner, standby, term: owner.term };
}

/** A lone member whose first bid has not reached etcd yet. */
function withHeldBid() {
  const bench = new Bench();
  const member = bench.add("a");
  bench.run(TTL_MS - 100);
  const held: Request[] = (member.held = []);
  const isBid = ({ transaction }: Request) =>
    transaction.conditions.some(({ key }) => key === KEYS.pulse);
  bench.run(TTL_MS, () => held.some(isBid));
  return { bench, member, bid: held.find(isBid)!, bidMs: bench.nowMs };
}

describe("winning a term", () => {
  test("takes a TTL in an empty etcd, which may just have been wiped", () => {
    const bench = new Bench();
    const member = bench.add("a");
    const tookMs = bench.run(2 * TTL_MS, () => member.answers);
    expect(tookMs).toBeGreaterThanOrEqual(TTL_MS);
    expect(tookMs).toBeLessThan(TTL_MS + 100);
  });

  test.each([
    ["is no JSON", "<b>", TTL_MS],
    ["names a longer TTL", '{"term":"1","member":"z","ttlMs":9000,"released":false}', 9000],
    ["names a shorter one", '{"term":"1","member":"z","ttlMs":1,"released":false}', TTL_MS],
    ["was released unseen", '{"term":"1","member":"z","ttlMs":4000,"released":true}', TTL_MS],
  ])("waits for a record that %s", (_name, text, waitMs) => {
    const bench = new Bench();
    bench.keys.values.set(KEYS.owner, text);
    const member = bench.add("a");
    expect(bench.run(20_000, () => member.answers)).toBe(waitMs);
  });

  test("counts from when the bid was sent, even if its answer is lost", () => {
    const { bench, member, bid, bidMs } = withHeldBid();
    bench.keys.apply(bid.transaction);
    member.held = undefined;
    bench.run(1000, () => member.answers);
    expect(member.election.tenure?.untilMs).toBe(bidMs + 0.98 * TTL_MS);
  });

  test("does not happen while another member says that it answers", () => {
    const { bench, owner, standby } = withOwner();
    bench.running.delete(owner);
    standby.self.rivalTerm = "1";
    expect(bench.run(5 * TTL_MS, () => standby.answers)).toBe(Infinity);
    standby.self.rivalTerm = undefined;
    expect(bench.run(TTL_MS, () => standby.answers)).toBeLessThanOrEqual(500);
  });

  test("is given up if the answer shows that etcd has gone back", () => {
    const { bench, member, bid } = withHeldBid();
    bench.keys.revision = 1;
    member.deliver(bid);
    expect(parseOwnerRecord(bench.keys.values.get(KEYS.owner))?.member).toBe("a");
    expect(member.answers).toBe(false);
  });
});

describe("an owner", () => {
  test("gains no time by an answer that comes late", () => {
    const { bench, owner } = withOwner();
    const held: Request[] = (owner.held = []);
    bench.run(1000, () => held.length > 0);
    const sentMs = bench.nowMs;
    bench.run(3000);
    owner.deliver(held[0]);
    expect(owner.election.tenure?.untilMs).toBe(sentMs + 0.98 * TTL_MS);
  });

  test("has stopped before its successor starts", () => {
    const { bench, owner, standby } = withOwner();
    owner.held = [];
    expect(bench.run(2 * TTL_MS, () => standby.answers)).toBeLessThan(TTL_MS + 600);
    expect(owner.answers).toBe(false);
  });

  test("goes on if a backup of its own term is restored at once", () => {
    const { bench, owner, term } = withOwner();
    const backup = bench.keys.copy();
    bench.run(20_000);
    bench.keys = backup;
    expect(bench.run(20_000, () => !owner.answers || owner.term !== term)).toBe(Infinity);
  });

  test("does not, if it had lapsed and so may have had a successor", () => {
    const { bench, owner, standby } = withOwner();
    const backup = bench.keys.copy();
    bench.run(20_000);
    bench.running.delete(owner);
    bench.run(2 * TTL_MS, () => standby.answers);
    bench.keys = backup;
    bench.running.add(owner);
    expect(bench.run(TTL_MS - 100, () => owner.answers)).toBe(Infinity);
  });

  test.each([
    ["resumes if the other member vouches for it", true, (): void => undefined],
    [
      "begins anew if that one is gone",
      false,
      (bench: Bench, other: Member) => bench.running.delete(other),
    ],
    [
      "begins anew if that one has restarted",
      false,
      (bench: Bench, other: Member) => bench.running.delete(other) && bench.add("b"),
    ],
  ])("after a long lapse %s", (_name, resumes, meanwhile) => {
    const { bench, owner, standby, term } = withOwner();
    bench.nowMs += 60_000;
    meanwhile(bench, standby);
    expect(bench.run(2 * TTL_MS, () => owner.answers)).toBeLessThan(resumes ? 1200 : Infinity);
    expect(owner.term === term).toBe(resumes);
  });
});

describe("a member that stops", () => {
  test("answers no more, and has left only once etcd has its release", () => {
    const { bench, owner, standby } = withOwner();
    const held: Request[] = (owner.held = []);
    owner.step({ kind: "stop" });
    expect([owner.answers, owner.election.hasLeft]).toEqual([false, false]);
    owner.deliver(held[0]);
    expect([owner.election.hasLeft, owner.election.wakeAtMs]).toEqual([true, Infinity]);
    expect(parseNote(bench.keys.values.get(`${KEYS.members}a`))?.stopped).toBe(true);
    standby.step({ kind: "nudge" });
    expect(bench.run(TTL_MS, () => standby.answers)).toBeLessThan(50);
  });

  test("releases a term that it has won without knowing", () => {
    const { bench, member, bid } = withHeldBid();
    bench.keys.apply(bid.transaction);
    member.held = undefined;
    member.step({ kind: "stop" });
    expect(parseOwnerRecord(bench.keys.values.get(KEYS.owner))?.released).toBe(true);
  });

  test("releases nothing past its deadline", () => {
    const { bench, owner } = withOwner();
    bench.nowMs += TTL_MS;
    owner.step({ kind: "stop" });
    expect(owner.election.hasLeft).toBe(true);
    expect(parseOwnerRecord(bench.keys.values.get(KEYS.owner))?.released).toBe(false);
  });
});

describe("mistakes", () => {
  test("a member of another group writes nothing", () => {
    const { bench } = withOwner();
    bench.running.clear();
    const { revision } = bench.keys;
    const stranger = bench.add("z", formatCharter("theirs", "other ca"));
    expect(bench.run(3 * TTL_MS, () => stranger.answers)).toBe(Infinity);
    expect([stranger.election.foreignCharter, bench.keys.revision]).toEqual([CHARTER, revision]);
  });

  test("an owner stops when its prefix goes to another group", () => {
    const { bench, owner } = withOwner();
    bench.keys.values.set(KEYS.charter, formatCharter("theirs", "other ca"));
    expect(bench.run(TTL_MS, () => !owner.answers)).toBeLessThanOrEqual(500);
  });

  test("two daemons at one address are noticed, and a restart is not taken for that", () => {
    const { bench, standby } = withOwner();
    bench.running.delete(standby);
    const { election } = bench.add("b");
    expect(bench.run(10_000, () => election.hasTwin)).toBe(Infinity);
    bench.running.add(standby);
    expect(bench.run(10_000, () => election.hasTwin)).toBeLessThan(5000);
  });
});

describe("a rival that etcd does not show", () => {
  test.each([
    ["has a lower term", "0", true],
    ["runs alone", "", true],
    ["has a higher term", "f", false],
  ])("and that %s", (_name, rivalTerm, yields) => {
    const { bench, owner, standby } = withOwner();
    owner.self.rivalTerm = standby.self.rivalTerm = rivalTerm;
    expect(bench.run(TTL_MS - 100, () => !owner.answers)).toBe(Infinity);
    bench.run(TTL_MS);
    expect([owner.answers, standby.answers]).toEqual([!yields, false]);
  });

  test("ends a term that has lapsed, for good", () => {
    const { bench, owner, standby, term } = withOwner();
    bench.running.delete(standby);
    bench.nowMs += TTL_MS + 1000;
    owner.self.rivalTerm = "f";
    expect(bench.run(500, () => owner.answers)).toBe(Infinity);
    owner.self.rivalTerm = undefined;
    expect(bench.run(3 * TTL_MS, () => owner.answers)).toBeLessThan(Infinity);
    expect(owner.term).not.toBe(term);
  });
});
