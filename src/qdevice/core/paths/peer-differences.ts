/** Finds the ways in which the nodes of one ring could pass for two clusters. */
import { foldName } from "../../../protocol/values.js";
import { nodesInWords } from "../../../pure/words.js";
import { NO_ID, type ArbitratorInUse, type PeerReport } from "./peer-report.js";

export interface Difference {
  readonly about: "arbitrator" | "clusterName" | "algorithm" | "tieBreaker";
  /** Whether a split would leave both halves quorate. If not, it is only a warning. */
  readonly conflict: boolean;
  readonly nodeIds: readonly number[];
  readonly problem: string;
  readonly remedy: string;
}

/** By node id. */
type Reports = ReadonlyMap<number, PeerReport>;

const GROUPS_NAMED_MAX = 8;
const DANGER = "After a split, both halves would be quorate.";
const SAME_FILE =
  "Give every node the same corosync.conf, run `corosync-cfgtool -R`, and restart qdevice where it changed.";

/** Which nodes have which value, such as "a on node 1, b on nodes 2, 3". */
function survey(
  reports: Reports,
  valueOf: (report: PeerReport) => string | undefined,
): { count: number; nodeIds: number[]; text: string } {
  const groups = new Map<string, number[]>();
  for (const [nodeId, report] of [...reports].sort(([a], [b]) => a - b)) {
    const value = valueOf(report);
    if (value !== undefined) groups.set(value, [...(groups.get(value) ?? []), nodeId]);
  }
  const named = [...groups].map(([value, nodeIds]) => `${value} on ${nodesInWords(nodeIds)}`);
  if (named.length > GROUPS_NAMED_MAX) named.splice(GROUPS_NAMED_MAX, Infinity, "and more");
  return { count: groups.size, nodeIds: [...groups.values()].flat(), text: named.join("; ") };
}

function arbitratorsOf(reports: Reports): ArbitratorInUse[] {
  return [...reports.values()].flatMap(({ arbitrator }) => arbitrator ?? []);
}

/** A restart changes the id too. But then the old run never answers once the new one is known. */
function ranTogether(a: ArbitratorInUse, b: ArbitratorInUse): boolean {
  return a.id !== b.id && a.outlived.includes(b.id) && b.outlived.includes(a.id);
}

function twoArbitrators(reports: Reports): Difference | undefined {
  const all = arbitratorsOf(reports);
  if (!all.some((a) => all.some((b) => ranTogether(a, b)))) return undefined;
  const label = ({ endpoint, id }: ArbitratorInUse): string =>
    all.some((it) => it.endpoint === endpoint && it.id !== id)
      ? `${endpoint} (id ${id})`
      : endpoint;
  const { nodeIds, text } = survey(reports, ({ arbitrator: it }) => (it ? label(it) : undefined));
  return {
    about: "arbitrator",
    conflict: true,
    nodeIds,
    problem: `The nodes use TWO DIFFERENT ARBITRATORS: ${text}. ${DANGER}`,
    remedy:
      "Stop the qnetd that should not run, and make quorum.device.net.host lead to the other on " +
      "every node. A node follows a change of DNS or /etc/hosts by itself; after a change of " +
      "corosync.conf, restart its qdevice.",
  };
}

/** Without ids there are only addresses to go by, and one host can have several. */
function twoAddresses(reports: Reports, listed: readonly string[]): Difference | undefined {
  const endpointOf = ({ arbitrator }: PeerReport): string | undefined =>
    arbitrator?.id === NO_ID ? arbitrator.endpoint : undefined;
  const { count, nodeIds, text } = survey(reports, endpointOf);
  const endpoints = [...reports.values()].flatMap((report) => endpointOf(report) ?? []);
  if (count < 2 || endpoints.every((endpoint) => listed.includes(endpoint))) return undefined;
  return {
    about: "arbitrator",
    conflict: false,
    nodeIds,
    problem:
      `The nodes may use two different arbitrators: ${text}. ` +
      "Stock's qnetd gives no id by which to tell.",
    remedy:
      "Check that corosync-qnetd-tool -l on one host lists every node. " +
      "If not, stop the qnetd that should not run.",
  };
}

function twoNames(reports: Reports): Difference | undefined {
  const { count, nodeIds, text } = survey(reports, (it) => JSON.stringify(it.clusterName));
  if (count < 2) return undefined;
  const caseOnly = survey(reports, (it) => foldName(it.clusterName)).count === 1;
  // Stock's arbitrator compares the bytes.
  const conflict = !caseOnly || arbitratorsOf(reports).some(({ id }) => id === NO_ID);
  const problem = conflict
    ? `The nodes have DIFFERENT CLUSTER NAMES, so the arbitrator sees two clusters: ${text}. ${DANGER}`
    : `The nodes' cluster_name differs in case: ${text}. Stock's qnetd and castvote's first ` +
      "release take that for two clusters.";
  const remedy =
    "Give every node the same totem.cluster_name, and restart corosync and qdevice where it changed.";
  return { about: "clusterName", conflict, nodeIds, problem, remedy };
}

function twoRules(reports: Reports, about: "algorithm" | "tieBreaker"): Difference | undefined {
  const { count, nodeIds, text } = survey(reports, (report) => report[about]);
  if (count < 2) return undefined;
  const key = about === "algorithm" ? about : "tie_breaker";
  const problem = `The nodes differ in ${key}: ${text}. An arbitrator admits only one kind at a time.`;
  return { about, conflict: false, nodeIds, problem, remedy: SAME_FILE };
}

/** `listed`: the endpoints that this node's `host` stands for. */
export function differencesOf(reports: Reports, listed: readonly string[]): Difference[] {
  return [
    twoArbitrators(reports) ?? twoAddresses(reports, listed),
    twoNames(reports),
    twoRules(reports, "algorithm"),
    twoRules(reports, "tieBreaker"),
  ].flatMap((difference) => difference ?? []);
}
