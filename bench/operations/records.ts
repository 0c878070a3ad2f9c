/** What is kept of one step, from corosync's own account. */

export interface NodeRecord {
  readonly number: number;
  readonly quorateBefore: boolean;
  readonly stayedQuorate: boolean;
  /** For how long it was down, inquorate or paused in a membership change. */
  readonly idleMs: number;
  /** These two are for the end of the step. */
  readonly atWork: boolean;
  readonly hasVote: boolean;
}

export interface StepRecord {
  /** The listed nodes that run at the end of the step. */
  readonly nodes: readonly NodeRecord[];
  readonly doubleQuorumMs: number;
  /** The nodes whose daemon ended unasked. */
  readonly ended: readonly number[];
  /** How long each daemon that started took to listen, or to dial the arbitrator. */
  readonly startsMs: readonly number[];
}

export interface Difference {
  readonly kind: "double quorum" | "lost quorum" | "no quorum" | "no vote" | "late" | "ended";
  readonly text: string;
  /** How much longer than under stock the nodes were out of work. */
  readonly lateMs: number;
}

export interface Comparison {
  readonly stock: StepRecord;
  readonly ours: StepRecord;
}
