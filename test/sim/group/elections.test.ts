import { describe, expect, test } from "vitest";
import { TTL_MS } from "../../../src/qnetd/core/group/election.js";
import { Random } from "../random.js";
import * as actions from "./actions.js";
import { Elections, playElections } from "./elections.js";
import { ELECTION_MS } from "./etcd.js";
import type { Host } from "./group.js";
import { TAKEOVER_MS } from "./troubles.js";

const seedsTo = (last: number): number[] => Array.from({ length: last }, (_, index) => index + 1);
/** The least that the manual asks etcd to be down for, around a restore. */
const RESTORE_MS = 5000;

describe("under random faults", () => {
  test("no two members answer at once, no term returns, and an owner is found", () => {
    for (const seed of seedsTo(200)) {
      const { failure, trace } = playElections(seed);
      if (failure) expect.fail(`${trace.join("\n")}\nseed ${seed}: ${failure.kind}`);
    }
  });

  test("without the deadline two members do", () => {
    const kinds = seedsTo(20).map(
      (seed) => playElections(seed, { keepsDeadline: false }).failure?.kind,
    );
    expect(kinds).toContain("election: two members answer at once");
  });
});

/** A group of three that has had an owner for a while, and what the tests ask of it. */
function start(seed: number) {
  const elections = new Elections(new Random(seed), 3);
  const { group, timeline, random } = elections;
  const run = (durationMs: number, done?: () => boolean): boolean => {
    const isDone = elections.run(durationMs, done);
    expect(group.breach).toBeUndefined();
    return isDone;
  };
  const hasOwner = (): boolean => group.owner !== undefined;
  expect(run(TAKEOVER_MS + ELECTION_MS.max, hasOwner)).toBe(true);
  run(random.between(2000, 3000));
  const owner = group.owner!.host;
  const standbys = group.hosts.filter((host) => host !== owner) as [Host, Host];
  const untilNewTermMs = (): number => {
    const [sinceMs, { size }] = [timeline.nowMs, group.terms];
    expect(run(20_000, () => group.terms.size > size)).toBe(true);
    return timeline.nowMs - sinceMs;
  };
  const restore = (backup = group.etcd.keys.copy()) => {
    return (downMs = RESTORE_MS) => actions.restore(downMs, backup)(group, owner);
  };
  return { group, owner, standbys, run, hasOwner, untilNewTermMs, backUp: restore };
}

function inEachPhase(name: string, play: (story: ReturnType<typeof start>) => void): void {
  test(name, () => seedsTo(12).forEach((seed) => play(start(seed))));
}

describe("a successor", () => {
  inEachPhase(
    "follows a killed owner within a TTL and a beat",
    ({ group, owner, untilNewTermMs }) => {
      actions.kill(group, owner);
      expect(untilNewTermMs()).toBeLessThan(TTL_MS + 600);
    },
  );

  inEachPhase(
    "follows an owner that died with etcd's leader",
    ({ group, owner, untilNewTermMs }) => {
      group.etcd.leader = owner.index;
      actions.powerOff(group, owner);
      expect(untilNewTermMs()).toBeLessThan(TAKEOVER_MS);
    },
  );

  inEachPhase("follows an orderly stop at once", ({ group, owner, untilNewTermMs }) => {
    actions.stop(group, owner);
    expect(untilNewTermMs()).toBeLessThan(600);
  });

  inEachPhase("waits out an owner that a wipe has hidden", ({ group, owner, untilNewTermMs }) => {
    actions.cutFromEtcd(group, owner);
    actions.restore(0)(group, owner);
    expect(untilNewTermMs()).toBeLessThan(TTL_MS + 1200);
  });
});

describe("an owner", () => {
  inEachPhase("answers without a break while etcd elects a leader", ({ group, run, hasOwner }) => {
    group.etcd.elect();
    expect(run(10_000, () => !hasOwner())).toBe(false);
  });

  inEachPhase("and while etcd takes up to 2 s", ({ group, owner, run, hasOwner }) => {
    actions.slowEtcd(1000, 1000)(group, owner);
    expect(run(15_000, () => !hasOwner())).toBe(false);
  });

  for (const outageMs of [4000, 20_000]) {
    inEachPhase(
      `resumes its term after ${outageMs} ms without etcd`,
      ({ group, owner, run, hasOwner }) => {
        const repair = actions.stopEtcd(group, owner);
        run(outageMs);
        expect(hasOwner()).toBe(false);
        repair();
        expect(run(ELECTION_MS.max + 1500, hasOwner)).toBe(true);
        expect(run(10_000, () => !hasOwner())).toBe(false);
        expect(group.terms.size).toBe(1);
      },
    );
  }

  inEachPhase(
    "resigns once if most cannot reach its port",
    ({ group, owner, run, untilNewTermMs }) => {
      actions.closePort(group, owner);
      expect(untilNewTermMs()).toBeLessThan(5500);
      run(20_000);
      expect(group.terms.size).toBe(2);
      expect(group.owner?.host).not.toBe(owner);
    },
  );

  inEachPhase("stays if only one cannot", ({ group, owner, run, hasOwner }) => {
    actions.closePortToOne(group, owner);
    expect(run(15_000, () => !hasOwner())).toBe(false);
  });

  inEachPhase("stays if no port can be reached", ({ group, owner, run, hasOwner }) => {
    actions.onAll(actions.closePort)(group, owner);
    expect(run(15_000, () => !hasOwner())).toBe(false);
  });
});

describe("a restored backup", () => {
  inEachPhase("does not bring back the term of a frozen owner", (story) => {
    const { group, owner, run, untilNewTermMs, backUp } = story;
    const thaw = actions.freeze(group, owner);
    run(10);
    const restore = backUp();
    untilNewTermMs();
    restore();
    run(RESTORE_MS);
    thaw();
    untilNewTermMs();
  });

  inEachPhase("nor if the successor was down at the time of the backup", (story) => {
    const { group, owner, standbys, run, untilNewTermMs, backUp } = story;
    const [startOne] = standbys.map((host) => actions.stop(group, host));
    run(TTL_MS);
    const thaw = actions.freeze(group, owner);
    run(10);
    const restore = backUp();
    startOne!();
    untilNewTermMs();
    actions.kill(group, standbys[0]);
    restore();
    run(RESTORE_MS);
    thaw();
    untilNewTermMs();
  });

  inEachPhase("does not pass its release off as a new one", (story) => {
    const { group, owner, run, untilNewTermMs, backUp } = story;
    const startAll = actions.onAll(actions.stop)(group, owner);
    run(1000);
    const restore = backUp();
    startAll();
    untilNewTermMs();
    actions.cutFromEtcd(group, group.owner!.host);
    restore(0);
    expect(untilNewTermMs()).toBeGreaterThan(TTL_MS - 100);
  });
});
