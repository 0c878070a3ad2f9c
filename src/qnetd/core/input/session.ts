import type { Fault, GroupOptions } from "../../../protocol/messages.js";
import type { Agenda } from "../agenda.js";
import type { ClusterTable } from "../clusters/cluster-table.js";
import type { Cluster } from "../clusters/cluster.js";
import type { Security } from "../events.js";
import type { ConnectionId, Outbox, Peer } from "../outbox.js";
import type { Policy } from "../policy.js";
import type { Refusal } from "../refusals.js";
import type { Register } from "../register/register.js";
import type { Member } from "../voting/member.js";

export interface Joined {
  readonly member: Member;
  readonly cluster: Cluster;
}

/** What the arbitrator knows of one connection. */
export interface Session extends Peer {
  clusterName: string | undefined;
  /** It comes from the arbitrator's own host. */
  readonly isLocal: boolean;
  isVisitor: boolean;
  /** It says that it is a member of a group that has this arbitrator on its list. */
  isFromGroup: boolean;
  security: Security;
  /** That of the certificate which made it `verified`. */
  keyId: string | undefined;
  /** Stock's daemon exits on an error that it does not know, so only castvote's hears of one. */
  isCastvote: boolean;
  joined: Joined | undefined;
}

/** What the handlers of input share during one step. */
export interface Step {
  readonly policy: Policy;
  /** Names this run of the arbitrator. */
  readonly instanceId: bigint;
  readonly group: (() => GroupOptions) | undefined;
  readonly sessions: Map<ConnectionId, Session>;
  readonly table: ClusterTable;
  readonly register: Register;
  readonly nowMs: number;
  readonly out: Outbox;
}

/** What a handler makes of an input. A fault earns an error reply, and must have changed nothing. */
export type Outcome = Agenda | Fault | Refusal;
