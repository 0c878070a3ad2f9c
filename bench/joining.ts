/** Times joining, moving and leaving on real corosync, and what the joining desk costs a vote. */
import { Command } from "commander";
import { addArbitrator, invite, succeed, withBareCluster } from "../test/cluster/tools/joining.js";
import { measureDeskLoad } from "./joining/desk-load.js";
import { requireLab } from "./labs.js";
import { type Figures, figuresTable, integerFrom, progress } from "./report.js";

async function secondsOf(work: () => Promise<unknown>): Promise<number> {
  const startedMs = performance.now();
  await work();
  return (performance.now() - startedMs) / 1000;
}

function firstTimeMs(log: string, words: string): number {
  return Date.parse(new RegExp(`^(\\S+Z) .*${words}`, "m").exec(log)?.[1] ?? "");
}

/** A pair with ssh between its nodes, at the default timeout. */
async function measureCommands(): Promise<Figures> {
  const figures: Figures = {};
  await withBareCluster(
    { nodes: ["castvote", "castvote"], ssh: true, conf: { "quorum.two_node": 1 } },
    async (lab) => {
      const { host } = lab.node(1);
      const second = await addArbitrator(lab);
      const [token, next] = [
        await invite(lab.qnetd.host, "lab"),
        await invite(second.qnetd.host, "lab"),
      ];
      figures["Joining, s"] = await secondsOf(() => succeed(host, ["join", token, "--yes"]));
      figures["Moving, s"] = await secondsOf(() => succeed(host, ["join", next, "--yes"]));
      const gapMs =
        firstTimeMs(second.qnetd.log, "The vote goes to") -
        firstTimeMs(lab.qnetd.log, "gave up the vote");
      figures["Of that, without a vote, s"] = gapMs / 1000;
      figures["Leaving, s"] = await secondsOf(() => succeed(host, ["leave", "--yes"]));
    },
  );
  return figures;
}

const program = new Command("npm run bench:joining --")
  .description("Times joining, moving and leaving, and a node's echoes while the desk is busy.")
  .option("--runs <count>", "how often to measure", integerFrom(1, 20), 3)
  .parse();
requireLab(program);

const runs: Figures[] = [];
for (let run = 1; run <= program.opts<{ runs: number }>().runs; run++) {
  progress(`Run ${run}`);
  runs.push({ ...(await measureCommands()), ...(await measureDeskLoad()) });
}
console.log(figuresTable("Joining", new Map([["castvote", runs]])));
