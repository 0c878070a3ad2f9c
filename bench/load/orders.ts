/** What the benchmark and its load generators say to each other. */

export interface FleetPlan {
  /** The file that `writeCertificates` made. */
  readonly certificatesFile: string;
  readonly port: number;
  /** Of a group's other members. Each attempt to connect takes the next port. */
  readonly furtherPorts?: readonly number[];
  readonly firstCluster: number;
  readonly clusters: number;
  readonly leases: boolean;
  /** Each cluster is one node that has lost its peer, and needs the vote for its quorum. */
  readonly loneSurvivors: boolean;
  /** For each step of joining. */
  readonly connectTimeoutMs: number;
}

export interface Tally {
  /** Nodes that had the vote, were due it, and lost it. */
  readonly votesLost: number;
  readonly connectionsLost: number;
  readonly cpuMs: number;
}

export interface Orders {
  prepare(plan: FleetPlan): void;
  /** Splits against another server, until the generator's own code is compiled. */
  rehearse(port: number): Promise<void>;
  /** Starts every node. Resolves once all have the vote. */
  join(): Promise<void>;
  /** Resolves once every node has the vote again, and if `arbitratorId` is given, from that one. */
  settle(arbitratorId?: string): Promise<void>;
  /** Turns the `Pacer` on or off. It would starve nodes while handshakes fill the generator. */
  pace(on: boolean): void;
  /** Splits and merges clusters, one at a time. Returns how long each winner waited, in ms. */
  split(count: number): Promise<number[]>;
  /** Has clusters join, split and leave, without end. Returns how many did. */
  churn(durationMs: number, perSecond: number): Promise<number>;
  /** What has happened since the last tally. */
  tally(): Tally;
}

export type Order = { [Name in keyof Orders]: [Name, ...Parameters<Orders[Name]>] }[keyof Orders];
