/** `castvote clusters`, `withdraw` and `revoke`, which ask the arbitrator on this host. */
import { existsSync } from "node:fs";
import { askJson } from "../control/inquiry.js";
import { findArbitratorSocket, QNETD_SOCKET_FILE } from "../control/paths.js";
import { quoteWord } from "../control/request.js";
import { usualCount } from "../protocol/usual-count.js";
import type { ArbitratorSnapshot, ClusterSnapshot } from "../observe/snapshot/snapshot.js";
import { CLUSTER_NAME_BYTES_MAX, sameNameIgnoringCase } from "../protocol/values.js";
import { nodesInWords } from "../pure/words.js";
import type { ClustersReply, KnownCluster, WithdrawReply } from "../qnetd/desk/commands.js";
import type { Terminal } from "./crew/terminal.js";

const NO_DESK =
  "takes no invitations: it is a node's daemon, stock corosync-qnetd, or castvote's first " +
  "release. Run this on the arbitrator, and restart that if castvote has been upgraded.";

export type AskArbitrator = (command: string, ...words: string[]) => Promise<unknown>;

export function askArbitratorAt(socket: string | undefined): AskArbitrator {
  const socketFile = socket ?? findArbitratorSocket() ?? QNETD_SOCKET_FILE;
  return (command, ...words) => {
    if (
      words.some((word) => /\p{Cc}/u.test(word) || Buffer.byteLength(word) > CLUSTER_NAME_BYTES_MAX)
    ) {
      throw new Error(
        `A name cannot have a control character, or over ${CLUSTER_NAME_BYTES_MAX} bytes. Check what you typed.`,
      );
    }
    // As a name, it would go into the log and the register.
    if (words.some((word) => /cv\d+_[\w-]{20}/.test(word))) {
      throw new Error(
        'That is a token, which only "castvote join" takes, on a node. "castvote clusters" lists names and ids.',
      );
    }
    if (socket === undefined && !existsSync(socketFile)) {
      throw new Error(
        `No arbitrator runs here: there is no ${socketFile}. Run this on the arbitrator, start it, or name ` +
          'its socket with -p. On a joined node, "castvote invite" with no name invites a further node.',
      );
    }
    return askJson(socketFile, [command, ...words.map(quoteWord)].join(" "), NO_DESK);
  };
}

export function clusterLines({ clusters }: ClustersReply): string[] {
  const linesOf = ({
    name,
    connectedNodes,
    certifiedNodes,
    signedByHand,
    revokedAt,
    invitations,
  }: KnownCluster): string[] => {
    const facts = [
      revokedAt !== null && `revoked at ${revokedAt}`,
      connectedNodes.length > 0 ? `${nodesInWords(connectedNodes)} connected` : "not connected",
      certifiedNodes.length > 0 && `${nodesInWords(certifiedNodes)} joined with a token`,
      signedByHand && "signed for with qnetd-certutil",
    ];
    return [
      `Cluster "${name}": ${facts.filter(Boolean).join("; ")}`,
      ...invitations.map(
        ({ id, madeBy, expiresAt }) =>
          `    Invitation ${id}${madeBy === "node" ? ", for a further node," : ""} is open until ${expiresAt}`,
      ),
    ];
  };
  if (clusters.length === 0)
    return ['There are no clusters or invitations. Start with "castvote invite NAME".'];
  return clusters.toSorted((a, b) => a.name.localeCompare(b.name)).flatMap(linesOf);
}

export async function withdraw(id: string, ask: AskArbitrator): Promise<string> {
  const { cluster, certifiedNodes } = (await ask("withdraw", id)) as WithdrawReply;
  const kept = ` It had certified ${nodesInWords(certifiedNodes)}, and only "castvote revoke" ends those certificates.`;
  return `The invitation for cluster "${cluster}" is withdrawn.${certifiedNodes.length > 0 ? kept : ""}`;
}

/** The protocol carries no vote counts, so the usual ones are assumed. */
function dependenceWarnings({ algorithm, configuredNodes, partitions }: ClusterSnapshot): string[] {
  if (algorithm === null) return [];
  const { quorum } = usualCount(algorithm, configuredNodes.length);
  return partitions
    .filter(({ members }) => members.length < quorum)
    .filter(({ hasVote }) => hasVote || !partitions.some((other) => other.hasVote))
    .map(
      ({ members }) =>
        `Warning: its quorum depends on the vote just now. Without it, ${nodesInWords(members)} would have ` +
        `${members.length} of the ${quorum} votes needed, so ITS SERVICES WILL STOP.`,
    );
}

export async function revoke(
  name: string,
  force: boolean,
  ask: AskArbitrator,
  terminal: Terminal,
): Promise<void> {
  const { clusters } = (await ask("clusters")) as ClustersReply;
  const known = clusters.find((it) => sameNameIgnoringCase(it.name, name));
  if (!known && !force) {
    throw new Error(
      `This arbitrator knows no cluster "${name}". "castvote clusters" lists those that it does. ` +
        "To shut that name out all the same, add --force.",
    );
  }
  const { clusters: connected } = (await ask("snapshot", "cluster", name)) as ArbitratorSnapshot;
  terminal.say(
    ...(known ? clusterLines({ clusters: [known] }) : []),
    "Its nodes will lose the vote, and all its certificates and invitations will end.",
    ...connected.flatMap(dependenceWarnings),
  );
  await terminal.confirm("Revoke it?");
  await ask("revoke", name);
  terminal.say(
    `Cluster "${name}" is revoked. On its nodes, run "castvote leave" or join another arbitrator.`,
    'To let it back in, run "castvote invite NAME --existing".',
  );
}
