/** Would the cluster survive losing a node? By the daemon's word, and by corosync's own flags. */
import type { DeviceConfig } from "../corosync-conf/rules/device-config.js";
import { judgeSurvival, missingNodes, setupFindings } from "../observe/snapshot/health.js";
import { type Health, HEALTH_LEVELS } from "../observe/snapshot/snapshot.js";
import type { Finding } from "../pure/finding.js";
import { stoppedPeers, votelessPeers } from "../qdevice/status/findings.js";
import type { Votes } from "./corosync.js";
import { type DaemonView, ownFindings } from "./membership.js";

function judgeByCorosync(
  config: DeviceConfig,
  votes: Votes,
  arbitratorOn: number | undefined,
  inGroup: boolean,
): Health {
  const electorate = {
    algorithm: config.algorithm,
    configured: config.nodes.map(({ nodeId }) => nodeId),
    members: votes.members.map((member) => {
      // Such a node casts the vote whether or not it still reaches the arbitrator.
      const isOpaque = config.keepsVote && member.nodeId !== votes.nodeId;
      return {
        ...member,
        reachesArbitrator: member.device === "voting" && (isOpaque ? null : true),
      };
    }),
    quorum: votes.needed,
    deviceVotes: votes.deviceVotes,
    names: config.nodeNames,
    inGroup,
    ...(arbitratorOn !== undefined && { arbitratorOn }),
  };
  return judgeSurvival(electorate, [
    ...missingNodes(electorate),
    ...setupFindings(electorate),
    ...stoppedPeers(votes, votes.nodeId, config.nodeNames),
    ...votelessPeers(votes, votes.nodeId, config.nodeNames),
  ]);
}

/** For a node that has the vote and quorum. Never better than the daemon's own verdict. */
export function judgeCluster(
  daemon: DaemonView,
  config: DeviceConfig,
  votes: Votes,
  arbitratorOn: number | undefined,
  inGroup: boolean = false,
): Health {
  const seen = judgeByCorosync(config, votes, arbitratorOn, inGroup);
  const { health: told } = daemon;
  if (told === undefined) return seen;
  const own = ownFindings(daemon);
  // The doctor looks up the nodes' names, so it may place the arbitrator where the daemon cannot.
  const isNews = ({ code }: Finding): boolean =>
    !own || (/^(arbitrator|member)OnNode$/.test(code) && own.every((it) => it.code !== code));
  const added = seen.findings.filter(isNews);
  const isWorse = HEALTH_LEVELS.indexOf(seen.level) < HEALTH_LEVELS.indexOf(told.level);
  const worse = added.length > 0 && isWorse ? seen : told;
  return { ...worse, findings: [...added, ...(own ?? [])] };
}
