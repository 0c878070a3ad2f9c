/** A side that has lost both its peers and the arbitrator, before and after quorum is forced. */
import { type Electorate, health } from "../../observe/snapshot/health.js";
import type { Health } from "../../observe/snapshot/snapshot.js";
import { finding, type Finding } from "../../pure/finding.js";

export const OUTAGE_PAGE = "/usr/share/doc/castvote-qdevice/outage.md";

const WHEN_TO_FORCE =
  "Do not force quorum here unless every missing node is off for certain. If so, and the " +
  `arbitrator is dead too, follow "Bring the survivor up" in ${OUTAGE_PAGE}: ` +
  "`corosync-quorumtool -e` alone is not enough.";

const KEEP_OFF = "While quorum is forced, start a missing node only if the arbitrator is off.";

const FORCED = finding(
  "critical",
  "quorumForced",
  "Quorum is forced here. If a missing node starts and reaches the arbitrator but not this node, " +
    "both can be quorate.",
  "Bring back either the arbitrator or the missing nodes, not both. Once this node has the vote, " +
    "or all nodes have joined it, run `corosync-cfgtool -R`; any sooner, that ends quorum. Then " +
    `bring back the rest. ${OUTAGE_PAGE} has the steps.`,
);

function withMissingNodeRemedy(
  findings: readonly Finding[],
  change: (remedy: string) => string,
): Finding[] {
  return findings.map((found) =>
    found.code === "nodeMissing" ? { ...found, remedy: change(found.remedy) } : found,
  );
}

/** For a side without quorum. */
export function withAdviceOnForcing(findings: readonly Finding[]): Finding[] {
  return withMissingNodeRemedy(findings, (remedy) => `${remedy} ${WHEN_TO_FORCE}`);
}

/**
 * For a quorate side of a cluster that has a device. Corosync keeps no record of forcing, but the
 * count shows it: the device's votes are gone, or half of the nodes need no further vote.
 */
export function isForced({ configured, members, quorum, deviceVotes }: Electorate): boolean {
  if (members.length >= configured.length) return false;
  const needsNoMajority = 2 * quorum <= configured.length && members.every((it) => it.votes === 1);
  return deviceVotes === 0 || needsNoMajority;
}

/** The usual remedies would end the forced quorum, or start a second quorate side. */
export function forcedHealth(findings: readonly Finding[]): Health {
  const isOfForcing = ({ code, evidence }: Finding): boolean =>
    code === "configInvalid" && evidence.every((line) => line.startsWith("quorum.device.votes:"));
  const others = findings.filter((found) => !isOfForcing(found));
  return health("atRisk", "This node has quorum only because it was forced.", [
    FORCED,
    ...withMissingNodeRemedy(others, () => KEEP_OFF),
  ]);
}
