import { expect, test, vi } from "vitest";
import { Random } from "../../sim/random.js";
import { configOf, usualSetup } from "../../sim/setup.js";
import { World } from "../../sim/world.js";

const T = 10_000;

const CASES = (["safe", "immediate"] as const).flatMap((handover) =>
  [0, 1, 10, 49].map((timeoutMs) => ({ handover, timeoutMs })),
);

test.each(CASES)(
  "a reload to a timeout of $timeoutMs ms ends the vote and floods nobody (handover $handover)",
  ({ handover, timeoutMs }) => {
    const setup = { ...usualSetup(["castvote", "castvote"], T), handover };
    const world = new World(setup, new Random(1), false);
    expect(world.run(3 * T, () => world.settled)).toBe(true);
    const [node] = world.nodes;
    const [polls, connects, notes] = ["poll", "connect", "note"].map((name) =>
      vi.spyOn(node, name),
    );

    // The supervisor passes on the timeout alone, since it refuses the rest.
    node.quorum.settings = { ...node.quorum.settings, timeoutMs };
    node.daemon.step({ kind: "timeout", timeoutMs });
    world.run(T);
    expect(polls.mock.calls.length).toBeLessThanOrEqual(T / 10 + 1);
    expect(polls.mock.calls.filter(([, castVote]) => castVote)).toEqual([]);
    expect(connects).not.toHaveBeenCalled();
    expect(notes.mock.calls.join()).toContain("quorum.device.timeout is too short");
    expect(node.countsVote).toBe(false);

    node.reload(configOf(setup));
    expect(world.run(T, () => node.countsVote)).toBe(true);
  },
);
