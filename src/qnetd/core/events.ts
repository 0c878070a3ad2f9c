import type { BaseEvent, CertificateEvent } from "../../pure/event.js";
import type { NodeNames } from "../../pure/node-names.js";
import type { Fault } from "../../protocol/messages.js";
import type { Heuristics } from "../../protocol/values.js";
import type { Rule } from "./voting/algorithms/algorithm.js";

/** `verified`: TLS, with a client certificate that names the cluster. */
export type Security = "plaintext" | "encrypted" | "verified";

export type LeaveCause = "released" | "closed" | "silent" | "replaced" | "refused";

export type RefusalCause =
  Fault | "clusterName" | "certificate" | "tlsHandshake" | "plaintext" | "limit";

export type TlsFault =
  | "tlsOff"
  | "notTls"
  | "nothingInCommon"
  | "hungUp"
  | "rejected"
  | "broken"
  | "noCertificate"
  | "foreignCertificate"
  | "certificateDates"
  | "unfitCertificate"
  | "otherName";

/**
 * `certified`: it showed a certificate of our CA, and has not got in. `member`: it has joined.
 * `visitor`: a command such as the doctor or `join`, which tells its user itself.
 */
export type PeerKind = "certified" | "member" | "visitor" | "unknown";

/** The ways in which a cluster goes that are no alarm. Leaving and moving stop its daemons. */
export type Retirement = "stopped" | "dismissed" | "revoked";

/**
 * `unsettled`: the nodes' reports do not agree yet. `withheld`: no side may have the vote.
 * `waiting`: the winner is known, but another node may still hold the vote.
 */
export type DecisionState = "unsettled" | "withheld" | "waiting" | "granted";

/**
 * `keptVote`: a lost node may be keeping the vote, so a refused side stays refused.
 * `otherList`: the connected nodes were removed, or by another list a lost side needs no vote.
 */
export type DecisionRule = Rule | "keptVote" | "otherList";

interface NodeEvent extends BaseEvent {
  readonly cluster: string;
  readonly nodeId: number;
  readonly security: Security;
}

/** Comes from `status/`, which may outlast the core's record of the cluster. */
interface ClusterEvent extends BaseEvent {
  readonly cluster: string;
  readonly verified: boolean;
}

export type QnetdEvent =
  | CertificateEvent
  /** An invitation was made or ended, or a certificate issued or revoked. */
  | (BaseEvent & { type: "desk"; cluster: string; security: "verified" })
  | (BaseEvent & { type: "register"; usable: boolean })
  | (BaseEvent & { type: "registerGone" })
  /** The group has another owner, or none. `owns`: it is this member. */
  | (BaseEvent & { type: "owner"; owner: string | null; owns: boolean })
  /** Other news of the group's members, or of etcd. */
  | (BaseEvent & { type: "group" })
  | (NodeEvent & { type: "joined"; address: string; leases: boolean })
  | (NodeEvent & {
      type: "left";
      cause: LeaveCause;
      /** Absent for a stock node. */
      leaseMs: number | undefined;
      /** Whether its daemon was stopped. Null for a stock node without TLS, which has no way to say. */
      inOrder: boolean | null;
      /** For how long it had been silent, if that is the cause. */
      silentMs?: number;
    })
  /** What a node has just told of its cluster. */
  | (NodeEvent & {
      type: "report";
      names?: NodeNames;
      configured?: readonly number[];
      ring?: readonly number[];
    })
  /** A merge has one side. */
  | (ClusterEvent & { type: "split" | "merge"; sides: readonly (readonly number[])[] })
  | (ClusterEvent & { type: "retired"; how: Retirement })
  /** A critical finding has appeared or ended. Without a cluster it is the arbitrator's own. */
  | ((ClusterEvent | BaseEvent) & { type: "finding"; code: string; standing: boolean })
  | (NodeEvent & { type: "vote"; vote: "ack" | "nack"; ringId: string; reason: string })
  | (NodeEvent & { type: "heuristics"; result: Heuristics })
  | (BaseEvent & {
      type: "decision";
      cluster: string;
      state: DecisionState;
      rule: DecisionRule | undefined;
      winner: readonly number[];
      /** On a grant, the time since the vote was last settled. */
      waitedMs: number | undefined;
    })
  | (BaseEvent & {
      type: "refused";
      cause: RefusalCause;
      detail?: TlsFault;
      address: string;
      /** Only what the peer says, so it must not become a metric's label. */
      claimedName?: string;
      certifiedName?: string;
      peer: PeerKind;
      /** The two parts of the message that follow the peer's name. */
      why: string;
      remedy: string;
    });

export type EventOf<Type extends QnetdEvent["type"]> = QnetdEvent & { type: Type };
