import type { BaseEvent, CertificateEvent } from "../../pure/event.js";
import type { Fault } from "../../protocol/messages.js";
import type { Heuristics } from "../../protocol/values.js";
import type { Rule } from "./voting/algorithms/algorithm.js";

/** `verified`: TLS, with a client certificate that names the cluster. */
export type Security = "plaintext" | "encrypted" | "verified";

export type LeaveCause = "released" | "closed" | "silent" | "replaced" | "refused";

export type RefusalCause =
  Fault | "clusterName" | "certificate" | "tlsHandshake" | "plaintext" | "limit";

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

export type QnetdEvent =
  | CertificateEvent
  /** An invitation was made or ended, or a certificate issued or revoked. */
  | (BaseEvent & { type: "desk"; cluster: string; security: "verified" })
  | (BaseEvent & { type: "register"; usable: boolean })
  | (NodeEvent & { type: "joined"; address: string; leases: boolean })
  /** `leaseMs` is absent for a stock node. */
  | (NodeEvent & { type: "left"; cause: LeaveCause; leaseMs: number | undefined })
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
  /** The name is only what the peer says, so it must not become a metric's label. */
  | (BaseEvent & { type: "refused"; cause: RefusalCause; address: string; claimedName?: string });
