/** Strikes each host of a group with each fault, under lone survivors, and prints how long they waited. */
import { setTimeout as sleep } from "node:timers/promises";
import { Command } from "commander";
import { errorMessage } from "../src/pure/errors.js";
import { GROUP_LAB_NEEDS, GroupLab } from "../test/lab/group/lab.js";
import { TIMEOUT_MS } from "../test/lab/group/pair.js";
import {
  CUT,
  FREEZE,
  gatherConnections,
  gatherRoles,
  type HostFault,
  leaveSurvivors,
  liveThrough,
  OLD_VOTE_MS_MAX,
  POWER_LOSS,
  type Recovery,
  RESTART,
  SURVIVORS,
  UPGRADE,
} from "../test/lab/group/survivors.js";
import { buildRelease, RELEASE_COMMIT } from "../test/lab/release.js";
import { inParallel, requireLab } from "./labs.js";
import { type Figures, figuresTable, integerFrom, progress } from "./report.js";

/** The beat of a node's echoes. The owner's renewals come four times in it. */
const BEAT_MS = TIMEOUT_MS / 5;

const program = new Command("npm run bench:group-faults --")
  .description("Strikes each host of a group of three with each fault, on real corosync and etcd.")
  .option("--rounds <count>", "how often each host meets each fault", integerFrom(1, 100), 2)
  .option("--labs <count>", "how many groups run at once", integerFrom(1, 16), 4)
  .parse();
const { rounds, labs } = program.opts<{ rounds: number; labs: number }>();
requireLab(program, { ...GROUP_LAB_NEEDS, commit: RELEASE_COMMIT });
await buildRelease();

const runs = { owner: new Map<string, Figures[]>(), standby: new Map<string, Figures[]>() };
const doubleLosses: Figures[] = [];

function figuresOf({ takeoverMs, backMs }: Recovery): Figures {
  const back = [...backMs]
    .toSorted()
    .map(([name, ms]) => [`Vote renewed: ${name}`, ms / 1000] as const);
  return {
    ...(takeoverMs !== undefined && { "New owner": takeoverMs / 1000 }),
    ...Object.fromEntries(back),
  };
}

function strikeEachHost(role: keyof typeof runs, fault: HostFault): () => Promise<void> {
  const figures: Figures[] = [];
  runs[role].set(fault.name, figures);
  return () =>
    GroupLab.run(SURVIVORS, async (lab) => {
      await leaveSurvivors(lab);
      for (const member of Array.from({ length: rounds }, () => lab.members).flat()) {
        const owner = role === "owner" ? member : lab.others(member)[0]!;
        await gatherRoles(lab, owner);
        if (role === "standby") await gatherConnections(lab, member, owner);
        await sleep(Math.random() * BEAT_MS);
        figures.push(figuresOf(await liveThrough(lab, fault, member)));
        progress(
          `The ${role} ${member.host.name} ${fault.name}: ${JSON.stringify(figures.at(-1))}`,
        );
      }
    });
}

function losePeerAndOwner(): Promise<void> {
  return GroupLab.run(SURVIVORS, async (lab) => {
    const owner = await lab.waitForOwner();
    await gatherRoles(lab, owner);
    // Until then the vote counts as gained lately.
    await sleep(OLD_VOTE_MS_MAX + Math.random() * BEAT_MS);
    const struckMs = Date.now();
    await Promise.all([
      POWER_LOSS.strike(lab, owner),
      ...lab.pairs.map((pair) => pair.loseSecond()),
    ]);
    await lab.waitFor("the survivors to be granted the vote", async () => {
      const listing = await lab.listing(await lab.waitForOwner(lab.others(owner)));
      return lab.pairs.every(
        (pair) => listing.get(pair.first.id)?.vote === "ack" && pair.isWonBy(pair.first),
      );
    });
    const waits = lab.pairs.map(({ name, first }) => [
      name,
      (first.timeline.current.atMs - struckMs) / 1000,
    ]);
    doubleLosses.push(Object.fromEntries(waits) as Figures);
    progress(`Peer and owner lose power: ${JSON.stringify(doubleLosses.at(-1))}`);
  });
}

const trials = [
  ...[POWER_LOSS, CUT, FREEZE, RESTART].map((fault) => strikeEachHost("standby", fault)),
  ...[POWER_LOSS, CUT, FREEZE, RESTART, UPGRADE].map((fault) => strikeEachHost("owner", fault)),
  ...Array.from({ length: rounds + 1 }, () => losePeerAndOwner),
];
let failures = 0;
await inParallel(trials, labs, (trial) =>
  trial().catch((error: unknown) => {
    failures += 1;
    progress(`A lab failed. ${errorMessage(error)}`);
  }),
);

console.log(`
Default timeouts. Seconds from the fault: the median, then the lowest and the highest.
A row names the survivor's flavour, and how it reaches the group.

${figuresTable("The host with the owner and etcd's leader", runs.owner)}

${figuresTable("The standby that carries the node", runs.standby)}

${figuresTable("Peer and owner lose power together", new Map([["Survivor is quorate", doubleLosses]]))}

${failures === 0 ? "No lone survivor lost quorum to the fault of one host." : `${failures} labs failed; see above.`}`);
process.exitCode = failures > 0 ? 1 : 0;
