import { expect, test } from "vitest";
import { Ballot } from "../../../src/qdevice/core/voting/ballot.js";
import { BRING_BACK_MS } from "../../../src/qdevice/core/voting/broken-ring-vote.js";

const SYNC_TIMEOUT_MS = 30_000;

/** A ballot in its first ring, beside a corosync that takes every poll. */
function start() {
  const step = { nowMs: 0, effects: [] };
  const ballot = new Ballot(10_000, step.nowMs);
  let seq = 0n;
  const enterRing = () => ballot.enterRing({ nodeId: 1, seq: ++seq }, SYNC_TIMEOUT_MS, step);
  const poll = (meanwhile = () => {}) => {
    ballot.advance(step);
    meanwhile();
    ballot.polled("accepted", step);
  };
  const gain = (meanwhile?) => {
    ballot.grant("Granted.", undefined, step.nowMs);
    poll(meanwhile);
  };
  /** Returns how long the NACK waits for its acknowledgement. */
  const lose = (onPoll = () => {}) => {
    const refusedMs = step.nowMs;
    ballot.refuse("Refused.", 7, step.nowMs);
    const replies = () => step.effects.flatMap(({ message }) => message ?? []);
    for (let polls = 0; polls < 5 && replies().length === 0; polls++) {
      step.nowMs = ballot.wakeAtMs;
      poll();
      if (polls === 0) onPoll();
    }
    expect(replies()).toEqual([{ type: "voteInfoReply", seq: 7, vote: "nack" }]);
    return step.nowMs - refusedMs;
  };
  ballot.joinedStock();
  enterRing();
  /** Corosync waits for a poll in a membership change only if its device has been polling. */
  const changeAndWait = () => {
    ballot.refuse("Refused.", undefined, step.nowMs);
    poll();
    enterRing();
  };
  return { step, ballot, enterRing, changeAndWait, gain, lose };
}

test.each([
  [0, BRING_BACK_MS],
  [SYNC_TIMEOUT_MS - 1, BRING_BACK_MS],
  [SYNC_TIMEOUT_MS, 0],
])("a split %i ms after a gain delays the acknowledgement by %i ms", (afterMs, delayMs) => {
  const { step, enterRing, gain, lose } = start();
  gain();
  step.nowMs += afterMs;
  enterRing();
  expect(lose()).toBe(delayMs);
});

test("withdrawing the vote a second time does not end the delay", () => {
  const { step, ballot, enterRing, gain, lose } = start();
  gain();
  enterRing();
  expect(lose(() => ballot.sawQuorum(step.nowMs + 10))).toBe(BRING_BACK_MS);
});

test("a gain that corosync took just before the split counts too", () => {
  const { step, enterRing, gain, lose } = start();
  gain(enterRing);
  step.nowMs += 1000;
  expect(lose()).toBe(BRING_BACK_MS);
});

test("the doubt outlasts a membership change that gives way to another", () => {
  const { step, enterRing, gain, lose } = start();
  gain();
  enterRing();
  gain();
  step.nowMs += 1000;
  enterRing();
  expect(lose()).toBe(BRING_BACK_MS);
});

test("a gain that ended a membership change delays nothing", () => {
  const { enterRing, changeAndWait, gain, lose } = start();
  changeAndWait();
  gain();
  enterRing();
  expect(lose()).toBe(0);
});

test("a gain ends no membership change if the daemon has never polled", () => {
  const { enterRing, gain, lose } = start();
  enterRing();
  gain();
  enterRing();
  expect(lose()).toBe(BRING_BACK_MS);
});

test("a gain ends no membership change if the last poll had run out", () => {
  const { step, ballot, enterRing, changeAndWait, gain, lose } = start();
  changeAndWait();
  step.nowMs += ballot.timeoutMs;
  enterRing();
  gain();
  enterRing();
  expect(lose()).toBe(BRING_BACK_MS);
});

test("a NACK is acknowledged only once corosync's quorum no longer rests on the vote", () => {
  const { step, ballot, gain } = start();
  const replies = () => step.effects.flatMap(({ message }) => message ?? []);
  const poll = () => (ballot.advance(step), ballot.polled("accepted", step));
  gain();
  ballot.counted(true, step.nowMs);
  ballot.refuse("Refused.", 7, step.nowMs);
  poll();
  step.nowMs += 9000;
  poll();
  expect(replies()).toEqual([]);
  ballot.counted(false, step.nowMs);
  poll();
  expect(replies()).toEqual([{ type: "voteInfoReply", seq: 7, vote: "nack" }]);
});

test("corosync's old answer delays no acknowledgement in a ring that never had the vote", () => {
  const { step, ballot, enterRing, changeAndWait, gain, lose } = start();
  changeAndWait();
  gain();
  ballot.counted(true, step.nowMs);
  enterRing();
  expect(lose()).toBe(0);
});

test("a ring that takes longer than sync_timeout to end can have been broken for that long", () => {
  const { step, ballot, gain, lose } = start();
  gain();
  step.nowMs += 2 * SYNC_TIMEOUT_MS;
  ballot.enterRing({ nodeId: 1, seq: 9n }, SYNC_TIMEOUT_MS, step, 3 * SYNC_TIMEOUT_MS);
  expect(lose()).toBe(BRING_BACK_MS);
});

test("a reload counts as a gain, since corosync queues the same news", () => {
  const { step, ballot, enterRing, changeAndWait, gain, lose } = start();
  changeAndWait();
  gain();
  ballot.retime(10_000, step.nowMs);
  enterRing();
  expect(lose()).toBe(BRING_BACK_MS);
});
