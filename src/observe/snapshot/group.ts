/** A group of arbitrators as one of its members sees it. The rules of `snapshot.ts` hold here too. */

export interface GroupSnapshot {
  /** Null until this member has reached etcd for the first time. */
  readonly id: string | null;
  /** This member's `--advertise`. */
  readonly self: string;
  /** The member that decides the votes. Null while this member knows of none that does. */
  readonly owner: string | null;
  /** Names the owner's time in office. Nodes see it as the arbitrator's id. */
  readonly term: string | null;
  /** When this member saw the present owner take over, or saw that there is none. */
  readonly ownerSince: string;
  /** How many new terms this member has seen since it started, after the first. */
  readonly takeovers: number;
  /** Whether a node that connects here is served: by this member, or by the owner through it. */
  readonly ready: boolean;
  /** The owner has just gone, and a node that connects here is held for the next one. */
  readonly awaitsTakeover: boolean;
  /** The nodes' connections that this member passes on to the owner. */
  readonly relayedConnections: number;
  /** Those that wait here for an owner. */
  readonly heldConnections: number;
  /** With this one. One that was stopped in order stays listed, until `castvote dismiss ADDRESS`. */
  readonly members: readonly GroupMemberSnapshot[];
  readonly etcd: EtcdSnapshot;
  /** Whether there would still be an owner, whichever one host were lost now. */
  readonly survivesLoss: boolean | null;
}

/** What a member knows of its group. Status draws the conclusions. */
export type GroupFacts = Omit<GroupSnapshot, "survivesLoss">;

/** Whether this daemon decides votes, and so knows the clusters. A single arbitrator does. */
export function arbitrates(group: Pick<GroupSnapshot, "self" | "owner"> | undefined): boolean {
  return group === undefined || group.owner === group.self;
}

export interface GroupMemberSnapshot {
  /** Its `--advertise`. */
  readonly address: string;
  /**
   * `standby`: it writes to etcd, so it could take over. `cutOff`: it answers on its port, and has
   * stopped writing to etcd. `stopped`: it said goodbye. `lost`: it does neither. `alone`: an
   * arbitrator with the group's CA runs at that address without `--etcd`, so no member takes over.
   * `unknown`: this member cannot tell, for want of etcd. More than one `owner` is a conflict.
   */
  readonly state: "owner" | "standby" | "cutOff" | "stopped" | "lost" | "alone" | "unknown";
  /** Of castvote. */
  readonly version: string | null;
  /** Why this member cannot reach that one's port, as a sentence. Null if it can, or is still trying. */
  readonly linkFault: string | null;
  /** The members that say that they cannot reach its port. */
  readonly missedBy: readonly string[];
}

export interface EtcdSnapshot {
  /** Whether a write of this member's has gone through lately. */
  readonly writable: boolean;
  /** Why not, as sentences: the cause, and then what to do. */
  readonly fault: string | null;
  /** Of the last write that went through. */
  readonly writeMs: number | null;
  /** How many voting members etcd has, by its own list. */
  readonly size: number | null;
  /** Those of `--etcd`. */
  readonly endpoints: readonly EtcdEndpointSnapshot[];
  /** Why old revisions cannot be dropped, while they cannot. */
  readonly compactionFault: string | null;
}

export interface EtcdEndpointSnapshot {
  readonly url: string;
  /** `noLeader`: it answers, and is not part of a majority. `foreign`: it is of another etcd cluster. */
  readonly state: "leader" | "follower" | "noLeader" | "foreign" | "down" | "untried";
  /** Etcd's id of that member, so that two URLs of one member count once. */
  readonly memberId: string | null;
  readonly version: string | null;
  /** What is wrong with it, as sentences: the cause, and then what to do. */
  readonly fault: string | null;
}
