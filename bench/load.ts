/** Drives stock's arbitrator and ours with the same load, and prints the tables. */
import { execFileSync } from "node:child_process";
import { Argument, Command, Option } from "commander";
import { LAB_NEEDS } from "../test/lab/index.js";
import { buildRelease } from "../test/lab/release.js";
import { remediesFor } from "../test/support/remedies.js";
import { groupLoad } from "./load/group.js";
import { hasReleasedNodes, Rig, type ServerKind } from "./load/rig.js";
import { fleetLoad, idle, idleNode, leaseLoad, soak, SOAK_CLUSTERS } from "./load/scenarios.js";
import { figuresTable, integerFrom, progress, type Figures } from "./report.js";

interface Options {
  readonly runs: number;
  readonly nodes: number;
  readonly manyNodes: number;
  readonly survivors: number;
  readonly minutes: number;
  readonly servers?: readonly ServerKind[];
}

/** One column of a table. */
interface Column {
  readonly kind: ServerKind;
  /** Tells apart the columns of one server. */
  readonly variant?: string;
  readonly run: (rig: Rig, kind: ServerKind) => Promise<Figures>;
}

interface Part {
  readonly title: string;
  readonly clusters: number;
  readonly columns: readonly Column[];
}

const TODAY: readonly ServerKind[] = ["system", "bundled"];
const WITH_STOCK: readonly ServerKind[] = ["stock", ...TODAY];
const WITH_RELEASE: readonly ServerKind[] = ["release", "mixed", "bundled", "system"];
const USUAL_PARTS = ["idle", "node", "compare", "scale", "leases", "group"];

function onEach(kinds: readonly ServerKind[], run: Column["run"], variant?: string): Column[] {
  return kinds.map((kind) => ({ kind, run, variant }));
}

function fleetOf(nodes: number, leases: boolean): Column["run"] {
  return (rig, kind) => fleetLoad(rig, kind, { nodes, leases });
}

function partsOf({ nodes, manyNodes, survivors, minutes }: Options): Record<string, Part> {
  return {
    idle: { title: "Idle", clusters: 0, columns: onEach(WITH_STOCK, idle) },
    node: { title: "Idle node", clusters: 0, columns: onEach(WITH_STOCK, idleNode) },
    compare: {
      title: `${nodes} nodes`,
      clusters: nodes / 2,
      columns: [
        ...onEach(["stock"], fleetOf(nodes, false)),
        ...onEach(TODAY, fleetOf(nodes, false), "stock nodes"),
        ...onEach(TODAY, fleetOf(nodes, true), "castvote nodes"),
      ],
    },
    scale: {
      title: `${manyNodes} nodes, stock protocol`,
      clusters: manyNodes / 2,
      // Stock does not get this many joined within the time limit.
      columns: onEach(TODAY, fleetOf(manyNodes, false)),
    },
    leases: {
      title: `${manyNodes} nodes with leases`,
      clusters: (manyNodes + survivors) / 2,
      columns: onEach(WITH_RELEASE, (rig, kind) => leaseLoad(rig, kind, manyNodes, survivors)),
    },
    group: {
      title: `${manyNodes} nodes on a group of three`,
      clusters: (manyNodes + survivors) / 2,
      columns: onEach(["bundled"], (rig, kind) => groupLoad(rig, kind, manyNodes, survivors)),
    },
    soak: {
      title: "Joining, splitting and leaving",
      clusters: SOAK_CLUSTERS,
      columns: onEach(TODAY, (rig, kind) => soak(rig, kind, minutes)),
    },
  };
}

function serverLabelOf(rig: Rig, kind: ServerKind): string {
  if (kind === "stock") return "stock";
  if (kind === "release") return "last release";
  if (kind === "mixed") return "castvote, last release's nodes";
  return `castvote, Node ${execFileSync(rig.nodeOf(kind), ["-p", "parseInt(process.versions.node)"])}`.trim();
}

function columnsOf(part: Part, { servers }: Options): Column[] {
  return part.columns.filter(({ kind }) => servers?.includes(kind) ?? true);
}

/** The servers take turns within each run, so that a slow spell of the machine hits all alike. */
async function measure(rig: Rig, part: Part, options: Options): Promise<string> {
  const { runs } = options;
  const results = new Map<string, Figures[]>();
  for (let run = 1; run <= runs; run++) {
    for (const column of columnsOf(part, options)) {
      const { kind, variant } = column;
      const label = serverLabelOf(rig, kind) + (variant ? `, ${variant}` : "");
      progress(`${part.title}: ${label}, run ${run} of ${runs}`);
      results.set(label, [...(results.get(label) ?? []), await column.run(rig, kind)]);
      await rig.stopAll();
    }
  }
  return figuresTable(part.title, results);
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

const unserved = parts.find((part) => columnsOf(part, options).length === 0);
if (unserved) {
  const kinds = new Set(unserved.columns.map(({ kind }) => kind));
  command.error(`"${unserved.title}" runs only on ${[...kinds].join(", ")}.`);
}
if (parts.some((part) => columnsOf(part, options).some(({ kind }) => hasReleasedNodes(kind)))) {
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
