/** Drives stock's arbitrator and ours with the same load, and prints the tables. */
import { execFileSync } from "node:child_process";
import { Argument, Command, Option } from "commander";
import { LAB_NEEDS } from "../test/lab/index.js";
import { remediesFor } from "../test/support/remedies.js";
import { Rig, type ServerKind } from "./load/rig.js";
import { idle, idleNode, leaseLoad, soak, SOAK_CLUSTERS, stockLoad } from "./load/scenarios.js";
import { figuresTable, integerFrom, progress, type Figures } from "./report.js";

interface Options {
  readonly runs: number;
  readonly nodes: number;
  readonly manyNodes: number;
  readonly survivors: number;
  readonly minutes: number;
  readonly servers: readonly ServerKind[];
}

interface Part {
  readonly title: string;
  readonly clusters: number;
  readonly withStock: boolean;
  readonly run: (rig: Rig, kind: ServerKind) => Promise<Figures>;
}

const SERVERS: readonly ServerKind[] = ["stock", "system", "bundled"];
const USUAL_PARTS = ["idle", "node", "compare", "scale", "leases"];

function partsOf({ nodes, manyNodes, survivors, minutes }: Options): Record<string, Part> {
  const stockPart = (count: number, withStock: boolean): Part => ({
    title: `${count} nodes, stock protocol`,
    clusters: count / 2,
    withStock,
    run: (rig, kind) => stockLoad(rig, kind, count),
  });
  return {
    idle: { title: "Idle", clusters: 0, withStock: true, run: idle },
    node: { title: "Idle node", clusters: 0, withStock: true, run: idleNode },
    compare: stockPart(nodes, true),
    // Stock does not get this many joined within the time limit.
    scale: stockPart(manyNodes, false),
    leases: {
      title: `${manyNodes} nodes with leases`,
      clusters: (manyNodes + survivors) / 2,
      withStock: false,
      run: (rig, kind) => leaseLoad(rig, kind, manyNodes, survivors),
    },
    soak: {
      title: "Joining, splitting and leaving",
      clusters: SOAK_CLUSTERS,
      withStock: false,
      run: (rig, kind) => soak(rig, kind, minutes),
    },
  };
}

function labelOf(rig: Rig, kind: ServerKind): string {
  if (kind === "stock") return "stock";
  return `castvote, Node ${execFileSync(rig.nodeOf(kind), ["-p", "parseInt(process.versions.node)"])}`.trim();
}

/** The servers take turns within each run, so that a slow spell of the machine hits all alike. */
async function measure(rig: Rig, part: Part, { runs, servers }: Options): Promise<string> {
  const kinds = servers.filter((kind) => part.withStock || kind !== "stock");
  const columns = new Map<string, Figures[]>();
  for (let run = 1; run <= runs; run++) {
    for (const kind of kinds) {
      const label = labelOf(rig, kind);
      progress(`${part.title}: ${label}, run ${run} of ${runs}`);
      columns.set(label, [...(columns.get(label) ?? []), await part.run(rig, kind)]);
      await rig.stopAll();
    }
  }
  return figuresTable(part.title, columns);
}

const command = new Command("npm run bench --")
  .addArgument(new Argument("[parts...]").choices([...USUAL_PARTS, "soak"]).default(USUAL_PARTS))
  .option("--runs <count>", "runs of each server", integerFrom(1, 99), 3)
  .option("--nodes <count>", "nodes in the comparison with stock", integerFrom(2, 16_000), 1000)
  .option("--many-nodes <count>", "nodes in scale and leases", integerFrom(8, 16_000), 10_000)
  .option("--survivors <count>", "how many of those are lone survivors", integerFrom(1, 8000), 500)
  .option("--minutes <count>", "length of the soak", integerFrom(1, 1440), 20)
  .addOption(
    new Option("--servers <kinds...>", "stock, or ours on a Node")
      .choices(SERVERS)
      .default(SERVERS),
  )
  .parse();
const options = command.opts<Options>();
const names = command.processedArgs[0] as string[];
const parts = names.flatMap((name) => partsOf(options)[name] ?? []);

const remedies = remediesFor(
  names.includes("node") ? LAB_NEEDS : { packages: ["corosync-qnetd", "libnss3-tools"] },
);
if (remedies.length > 0) command.error(`The benchmark cannot run: ${remedies.join(", and ")}.`);

const rig = new Rig();
for (const signal of ["SIGINT", "SIGTERM"])
  process.on(signal, () => void rig.close().then(() => process.exit(1)));
try {
  progress("Issuing certificates");
  await rig.issueCertificates(Math.max(...parts.map(({ clusters }) => Math.ceil(clusters))));
  for (const part of parts) console.log(`${await measure(rig, part, options)}\n`);
} finally {
  await rig.close();
}
