import { expect, test } from "vitest";
import { Ballot } from "../../../src/qdevice/core/voting/ballot.js";
import { RELAPSE_MS } from "../../../src/qdevice/core/voting/broken-ring-vote.js";

const SYNC_TIMEOUT_MS = 30_000;

/** A ballot in its first ring, beside a corosync that takes every poll. */
function start() {
  const turn = { nowMs: 0, effects: [] };
  const ballot = new Ballot(10_000, turn.nowMs);
  let seq = 0n;
  const enterRing = () => ballot.enterRing({ nodeId: 1, seq: ++seq }, SYNC_TIMEOUT_MS, turn);
  const poll = (meanwhile = () => {}) => {
    ballot.advance(turn);
    meanwhile();
    ballot.polled("accepted", turn);
  };
  const gain = (meanwhile?) => {
    ballot.grant("Granted.", undefined, turn.nowMs);
    poll(meanwhile);
  };
  /** Returns how long the NACK waits for its acknowledgement. */
  const lose = (onPoll = () => {}) => {
    const refusedMs = turn.nowMs;
    ballot.refuse("Refused.", 7, turn.nowMs);
    const replies = () => turn.effects.flatMap(({ message }) => message ?? []);
    for (let polls = 0; polls < 5 && replies().length === 0; polls++) {
      turn.nowMs = ballot.wakeAtMs;
      poll();
      if (polls === 0) onPoll();
    }
    expect(replies()).toEqual([{ type: "voteInfoReply", seq: 7, vote: "nack" }]);
    return turn.nowMs - refusedMs;
  };
  ballot.joinedStock();
  enterRing();
  return { turn, ballot, enterRing, gain, lose };
}

test.each([
  [0, RELAPSE_MS],
  [SYNC_TIMEOUT_MS - 1, RELAPSE_MS],
  [SYNC_TIMEOUT_MS, 0],
])("a split %i ms after a gain delays the acknowledgement by %i ms", (afterMs, delayMs) => {
  const { turn, enterRing, gain, lose } = start();
  gain();
  turn.nowMs += afterMs;
  enterRing();
  expect(lose()).toBe(delayMs);
});

test("withdrawing the vote a second time does not end the delay", () => {
  const { turn, ballot, enterRing, gain, lose } = start();
  gain();
  enterRing();
  expect(lose(() => ballot.sawQuorum(turn.nowMs + 10))).toBe(RELAPSE_MS);
});

test("a gain that corosync took just before the split counts too", () => {
  const { turn, enterRing, gain, lose } = start();
  gain(enterRing);
  turn.nowMs += 1000;
  expect(lose()).toBe(RELAPSE_MS);
});

test("a gain that ended a membership change delays nothing", () => {
  const { enterRing, gain, lose } = start();
  enterRing();
  gain();
  enterRing();
  expect(lose()).toBe(0);
});
