/** Decides when a running node takes up a new arbitrator. docs/safety.md gives the argument. */
import type { NodeNames } from "../../../pure/node-names.js";
import { nodesInWords } from "../../../pure/words.js";
import { NO_ID, type ArbitratorInUse, type PeerReport } from "./peer-report.js";

export interface Candidate {
  readonly nodeId: number;
  readonly listed: readonly number[];
  readonly names: NodeNames;
  readonly members: readonly number[];
  /** Those of the other members. */
  readonly reports: ReadonlyMap<number, PeerReport>;
  /** The fingerprint of the new settings. */
  readonly wanted: string;
  /** What this node has offered, once that has come back round the ring. */
  readonly deliveredOffer: string | undefined;
  /** Undefined while the node is not connected. */
  readonly arbitrator: Pick<ArbitratorInUse, "endpoint" | "id"> | undefined;
  readonly hasVote: boolean;
  readonly voteIsSpare: boolean;
  /** The new settings have passed a trial, or the old ones have never worked. */
  readonly isNoWorse: boolean;
}

export type Changeover =
  /** `offer`: this node would change, and tells the others so. `why` follows "since". */
  | { readonly next: "wait" | "offer"; readonly why: string }
  | { readonly next: "try" }
  | { readonly next: "change" };

export const UNDECIDED = "it is still finding out whether that is safe.";

/** Whether a node that has the new settings is connected to another arbitrator than this one. */
function isLeftBehind({ arbitrator: own, reports, wanted }: Candidate): boolean {
  return [...reports.values()].some(({ uses, arbitrator: other }) => {
    if (uses !== wanted || !own || !other) return false;
    return other.id !== own.id || (own.id === NO_ID && other.endpoint !== own.endpoint);
  });
}

export function judgeChangeover(node: Candidate): Changeover {
  const { members, reports, wanted, names } = node;
  const missing = node.listed.filter((nodeId) => !members.includes(nodeId));
  if (missing.length > 0) {
    const why = `the old arbitrator may give the vote to ${nodesInWords(missing, names)}, outside this membership.`;
    return { next: "wait", why };
  }
  if ((node.arbitrator || node.hasVote) && !(node.voteIsSpare && isLeftBehind(node))) {
    const has = node.arbitrator ? "is connected" : "has the vote";
    return { next: "wait", why: `this node ${has} with the old settings.` };
  }
  if (!node.isNoWorse) return { next: "try" };

  const others = members.filter((nodeId) => nodeId !== node.nodeId);
  const mute = others.filter((nodeId) => reports.get(nodeId)?.uses === undefined);
  if (mute.length > 0) {
    const why = `qdevice on ${nodesInWords(mute, names)} cannot agree to it: it is stopped, stock's, or an earlier release.`;
    return { next: "offer", why };
  }
  const unready = others.filter((nodeId) => {
    const report = reports.get(nodeId);
    return report?.uses !== wanted && report?.offers !== wanted;
  });
  if (unready.length === 0) {
    // A ring may be broken before corosync knows, and then the others would not follow.
    return node.deliveredOffer === wanted ? { next: "change" } : { next: "offer", why: UNDECIDED };
  }
  const why = `qdevice on ${nodesInWords(unready, names)} has not agreed to it. It may be connected with the old settings, or have another corosync.conf.`;
  return { next: "offer", why };
}
