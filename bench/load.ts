/** Drives stock's arbitrator and ours with the same load, and prints the tables. */
import { execFileSync } from "node:child_process";
import { Argument, Command, Option } from "commander";
import { LAB_NEEDS } from "../test/lab/index.js";
import { buildRelease } from "../test/lab/release.js";
import { remediesFor } from "../test/support/remedies.js";
import { groupLoad } from "./load/group.js";
import { hasReleasedNodes, Rig, type ServerKind } from "./load/rig.js";
import { idle, idleNode, leaseLoad, soak, SOAK_CLUSTERS, stockLoad } from "./load/scenarios.js";
import { figuresTable, integerFrom, progress, type Figures } from "./report.js";

interface Options {
  readonly runs: number;
  readonly nodes: number;
  readonly manyNodes: number;
  readonly survivors: number;
  readonly minutes: number;
  readonly servers?: readonly ServerKind[];
}

interface Part {
  readonly title: string;
  readonly clusters: number;
  readonly servers: readonly ServerKind[];
  readonly run: (rig: Rig, kind: ServerKind) => Promise<Figures>;
}

const TODAY: readonly ServerKind[] = ["system", "bundled"];
const WITH_STOCK: readonly ServerKind[] = ["stock", ...TODAY];
const WITH_RELEASE: readonly ServerKind[] = ["release", "mixed", "bundled", "system"];
const USUAL_PARTS = ["idle", "node", "compare", "scale", "leases", "group"];

function partsOf({ nodes, manyNodes, survivors, minutes }: Options): Record<string, Part> {
  const stockPart = (count: number, servers: readonly ServerKind[]): Part => ({
    title: `${count} nodes, stock protocol`,
    clusters: count / 2,
    servers,
    run: (rig, kind) => stockLoad(rig, kind, count),
  });
  return {
    idle: { title: "Idle", clusters: 0, servers: WITH_STOCK, run: idle },
    node: { title: "Idle node", clusters: 0, servers: WITH_STOCK, run: idleNode },
    compare: stockPart(nodes, WITH_STOCK),
    // Stock does not get this many joined within the time limit.
    scale: stockPart(manyNodes, TODAY),
    leases: {
      title: `${manyNodes} nodes with leases`,
      clusters: (manyNodes + survivors) / 2,
      servers: WITH_RELEASE,
      run: (rig, kind) => leaseLoad(rig, kind, manyNodes, survivors),
    },
    group: {
      title: `${manyNodes} nodes on a group of three`,
      clusters: (manyNodes + survivors) / 2,
      servers: ["bundled"],
      run: (rig, kind) => groupLoad(rig, kind, manyNodes, survivors),
    },
    soak: {
      title: "Joining, splitting and leaving",
      clusters: SOAK_CLUSTERS,
      servers: TODAY,
      run: (rig, kind) => soak(rig, kind, minutes),
    },
  };
}

function labelOf(rig: Rig, kind: ServerKind): string {
  if (kind === "stock") return "stock";
  if (kind === "release") return "last release";
  if (kind === "mixed") return "castvote, last release's nodes";
  return `castvote, Node ${execFileSync(rig.nodeOf(kind), ["-p", "parseInt(process.versions.node)"])}`.trim();
}

function kindsOf(part: Part, { servers }: Options): ServerKind[] {
  return part.servers.filter((kind) => servers?.includes(kind) ?? true);
}

/** The servers take turns within each run, so that a slow spell of the machine hits all alike. */
async function measure(rig: Rig, part: Part, options: Options): Promise<string> {
  const { runs } = options;
  const kinds = kindsOf(part, options);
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
  .option(
    "--many-nodes <count>",
    "nodes in scale, leases and group",
    integerFrom(8, 16_000),
    10_000,
  )
  .option("--survivors <count>", "how many of those are lone survivors", integerFrom(1, 8000), 500)
  .option("--minutes <count>", "length of the soak", integerFrom(1, 1440), 20)
  .addOption(
    new Option("--servers <kinds...>", "only these, of those that a part has").choices([
      "stock",
      ...WITH_RELEASE,
    ]),
  )
  .parse();
const options = command.opts<Options>();
const names = command.processedArgs[0] as string[];
const parts = names.flatMap((name) => partsOf(options)[name] ?? []);

const remedies = [
  ...remediesFor(
    names.includes("node") ? LAB_NEEDS : { packages: ["corosync-qnetd", "libnss3-tools"] },
  ),
  ...remediesFor({ packages: names.includes("group") ? ["etcd-server", "etcd-client"] : [] }),
];
if (remedies.length > 0) command.error(`The benchmark cannot run: ${remedies.join(", and ")}.`);

const unserved = parts.find((part) => kindsOf(part, options).length === 0);
if (unserved) command.error(`"${unserved.title}" runs only on ${unserved.servers.join(", ")}.`);
if (parts.some((part) => kindsOf(part, options).some(hasReleasedNodes))) {
  progress("Building the last release");
  await buildRelease();
}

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
