import type { TlsMode } from "../../protocol/values.js";

/** The settings that the arbitrator's state machine acts on. */
export interface Policy {
  readonly tls: TlsMode;
  readonly clientCertRequired: boolean;
  readonly requestBytesMax: number;
  readonly replyBytesMax: number;
  readonly heartbeatMinMs: number;
  readonly heartbeatMaxMs: number;
  /** How many heartbeats of silence end a connection. Infinity turns dead peer detection off. */
  readonly silentHeartbeatsMax: number;
  /** Keep-active for a node that does not say. */
  readonly keepActive: boolean;
  /** `immediate` is stock's timing: no holds beyond a connection, and no leases. */
  readonly handover: "safe" | "immediate";
  /** Whether the hold of a spare vote ends early when its ring does. */
  readonly shortHolds: boolean;
}

/** Corosync itself stops at 384 nodes. */
export const CLUSTER_NODES_MAX = 1024;
/** Anyone can invent clusters that have no certificate, so only so many are remembered. */
export const DORMANT_UNVERIFIED_MAX = 1024;
/** A lease is at most 1.8 timeouts, and a heartbeat 0.8 of one. */
const LEASE_HEARTBEATS_MAX = 2.25;

export function allowsHeartbeat(policy: Policy, heartbeatMs: number): boolean {
  return heartbeatMs >= policy.heartbeatMinMs && heartbeatMs <= policy.heartbeatMaxMs;
}

export function allowsLease(policy: Policy, leaseMs: number): boolean {
  return leaseMs > 0 && leaseMs <= LEASE_HEARTBEATS_MAX * policy.heartbeatMaxMs;
}
