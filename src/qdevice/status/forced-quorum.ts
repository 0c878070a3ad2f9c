/** A side that has lost both its peers and the arbitrator, before and after quorum is forced. */
import type { Counting } from "../../corosync-conf/rules/counting.js";
import { VOTES_KEY } from "../../corosync-conf/rules/votes.js";
import { type Electorate, health } from "../../observe/snapshot/health.js";
import type { Health } from "../../observe/snapshot/snapshot.js";
import { finding, type Finding } from "../../pure/finding.js";
import { manualPage } from "../../runtime/manual.js";

export const OUTAGE_PAGE = manualPage("outage.md");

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
  "Bring back either the arbitrator or the missing nodes, not both. Once every node on this side " +
    "has the vote, or all nodes have joined it, run `corosync-cfgtool -R`; any sooner, that ends " +
    `quorum. Then bring back the rest. ${OUTAGE_PAGE} has the steps. If nobody has forced quorum, ` +
    "run `castvote check`: `votes: 0` in the device block looks the same.",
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
 * For a quorate side. Corosync keeps no record of forcing, but its count shows it: the device's
 * votes are taken away, or quorum is less than the configuration would ever make it.
 */
export function isForced(electorate: Electorate, counting: Counting): boolean {
  const { configured, members, quorum, deviceVotes } = electorate;
  if (members.length >= configured.length) return false;
  return quorum < counting.quorumMin || (deviceVotes === 0 && counting.isDeviceZeroed);
}

/** The usual remedies would end the forced quorum, or start a second quorate side. */
export function forcedHealth(findings: readonly Finding[]): Health {
  const isOfForcing = ({ code, evidence }: Finding): boolean =>
    code === "configInvalid" &&
    evidence.length > 0 &&
    evidence.every((line) => line.startsWith(`${VOTES_KEY}:`));
  const others = findings.filter((found) => !isOfForcing(found));
  return health("atRisk", "This node has quorum only because it was forced.", [
    FORCED,
    ...withMissingNodeRemedy(others, () => KEEP_OFF),
  ]);
}
