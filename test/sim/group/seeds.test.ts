import { expect, test } from "vitest";
import { shutDown } from "../actions.js";
import { compareWithStock } from "../comparison.js";
import { Random } from "../random.js";
import { allStock, usualSetup, type Setup, type Variant } from "../setup.js";
import { simulate, trace } from "../simulate.js";
import { Story } from "../story.js";
import { World } from "../world.js";
import { powerOff } from "./actions.js";
import { onGroup } from "./world-actions.js";

const GROUP: Variant = { handover: "safe", group: { keepsDeadline: true } };
const NO_DEADLINE: Variant = { handover: "safe", group: { keepsDeadline: false } };
const SEEDS = Array.from({ length: 150 }, (_, index) => index + 1);

test("with a group, both rules hold and the vote settles", () => {
  for (const seed of SEEDS) if (simulate(seed, GROUP).failure) expect.fail(trace(seed, GROUP));
});

test("without the owner's deadline the simulator finds two halves that count the vote", () => {
  const seed = SEEDS.find(
    (each) => simulate(each, NO_DEADLINE).failure?.kind === "rule 1: two rings count the vote",
  );
  expect(seed).toBeDefined();
  expect(trace(seed!, NO_DEADLINE)).toMatch(/FAULT .* answers in term .* counts the vote/s);
});

test("no exception hides a survivor's dip when a takeover is too slow", () => {
  const group = { keepsDeadline: true, seesRivals: true, route: "balancer", seed: 1 } as const;
  const setup: Setup = { ...usualSetup(["castvote", "castvote"], 10_000), group };
  const compare = (electionMs: number) => {
    const world = new World(setup, new Random(1), false);
    const [gaps, story] = [world.watchGaps(), new Story(world)];
    const { etcd, owner } = world.groupHost!.group;
    world.run(20_000);
    story.act("shut down", world.nodes[1], shutDown);
    world.run(30_000);
    const { host } = owner!;
    etcd.leader = host.index;
    etcd.electionMs = { min: electionMs, max: electionMs };
    const fault = { name: "power off", host, action: powerOff, scope: "host" } as const;
    story.act(fault.name, world.nodes[0], onGroup(fault), true);
    world.run(40_000);
    return compareWithStock(gaps, () => {
      const stock = new World(allStock(setup), new Random(1), false);
      story.retell(stock);
      return stock;
    });
  };
  expect(compare(1900)).toEqual({ findings: [], exceptions: new Set() });
  expect(compare(7000).findings.map(({ kind }) => kind)).toContain("rule 2: a working side dips");
});
