import { isIPv6 } from "node:net";
import type { ArbitratorHost } from "../../../corosync-conf/rules/device-config.js";
import type { LinkFault } from "../link/fault.js";
import { Outage } from "../link/outage.js";

/** The addresses of one host that become paths. */
const ADDRESSES_PER_HOST_MAX = 8;

/** One run of an arbitrator, as a path has shown it. */
export interface Run {
  /** A stock arbitrator gives none. */
  readonly id: bigint | undefined;
  /** It had started by then. */
  readonly firstAnsweredMs: number;
  /** It had not ended by then. */
  readonly lastAskedMs: number;
}

/**
 * `trusted`: an address of `host`, or seen to answer as one does. `foreign`: seen to lead to
 * another arbitrator. `anonymous`: a further host, where it or `host` gives no id to compare.
 */
export type Trust = "trusted" | "uncompared" | "foreign" | "anonymous";

export function endpointOf(host: string, port: number): string {
  return host.includes(":") ? `[${host}]:${port}` : `${host}:${port}`;
}

/** IPv6 first, as stock has it. The rest of the order is the same on every node. */
export function rankAddresses(addresses: readonly string[]): string[] {
  return [...new Set(addresses)]
    .sort()
    .sort((a, b) => Number(isIPv6(b)) - Number(isIPv6(a)))
    .slice(0, ADDRESSES_PER_HOST_MAX);
}

/** One address of the arbitrator, and what is known about it. */
export class Path {
  readonly endpoint: string;
  trust: Trust;
  /** The path that a foreign one disagreed with. */
  rival: Path | undefined;
  run: Run | undefined;
  health: "untried" | "up" | "down" = "untried";
  private outage: Outage | undefined;
  /** Connections that have ended since one last joined. A path can answer and still not work. */
  strikes = 0;
  checking = false;
  lastCheckMs = -Infinity;
  /** Whether the next check should not wait for its turn. */
  hurried = false;

  constructor(
    readonly source: ArbitratorHost,
    readonly address: string,
    /** Whether it is an address of `host`. */
    readonly primary: boolean,
  ) {
    this.endpoint = endpointOf(address, source.port);
    this.trust = primary ? "trusted" : "uncompared";
  }

  get usable(): boolean {
    return this.trust === "trusted" || this.trust === "uncompared";
  }

  /** Why it is down. */
  get failure(): LinkFault | undefined {
    return this.outage?.cause;
  }

  answered(id: bigint | undefined, askedMs: number, nowMs: number): void {
    const known = this.run?.id === id ? this.run : undefined;
    this.run = {
      id,
      firstAnsweredMs: known?.firstAnsweredMs ?? nowMs,
      lastAskedMs: Math.max(known?.lastAskedMs ?? askedMs, askedMs),
    };
    this.health = "up";
    this.outage = undefined;
  }

  /** Returns whether the cause is news. */
  failed(fault: LinkFault, nowMs: number): boolean {
    this.health = "down";
    if (this.outage) return this.outage.add(fault);
    this.outage = new Outage(fault, nowMs);
    return true;
  }
}
