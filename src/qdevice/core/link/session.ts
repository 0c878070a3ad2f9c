import type { DeviceConfig } from "../../../corosync-conf/rules/device-config.js";

/** What the two daemons agreed on. */
export interface Session {
  readonly sinceMs: number;
  readonly tls: boolean;
  readonly clientCertSent: boolean;
  readonly leases: boolean;
  readonly shortHolds: boolean;
  readonly keepActive: boolean;
}

/** The ways in which a working connection protects less than it could. */
export function cautionsOf({ tls, leases }: Session, config: DeviceConfig): string[] {
  const cautions: string[] = [];
  if (!tls && config.tls !== "off") {
    cautions.push(
      "The arbitrator offers no TLS, so this connection is plaintext and the arbitrator is not " +
        "verified. Start qnetd without -s off, and set quorum.device.net.tls to required.",
    );
  }
  if (!leases) {
    cautions.push(
      "The arbitrator gives no leases, so the promise of never two quorate halves does not hold. " +
        "While the cluster is whole, change to castvote's qnetd, without -S handover=immediate.",
    );
  }
  return cautions;
}
