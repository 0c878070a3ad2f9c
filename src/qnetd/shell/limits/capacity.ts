import { readFileSync } from "node:fs";
import { UnjoinedConnections } from "./unjoined-connections.js";
import type { ConnectionId } from "../../core/outbox.js";

/** Both leave room for 10,000 nodes that return at once from one address. */
export const UNJOINED_MAX = 16_384;
export const UNJOINED_PER_HOST_MAX = 12_288;
/** A node joins in a few KiB, certificate included. Only so many may have sent more than this. */
export const BULKY_BYTES = 16_384;
export const BULKY_UNJOINED_MAX = 256;
/** For Node itself, the local socket and its clients, and reading the certificate store. */
const DESCRIPTORS_RESERVED = 80;

/** The process's limit on open files, which Node has already raised to the hard limit. */
export function readDescriptorsMax(): number {
  try {
    const limits = readFileSync("/proc/self/limits", "utf8");
    return Number(/^Max open files +(\d+)/m.exec(limits)?.[1] ?? Infinity);
  } catch {
    return Infinity;
  }
}

/** Decides which connection must go when there are too many. It is never one that has joined. */
export class Capacity {
  private readonly unjoined = new UnjoinedConnections();
  private readonly bulky = new UnjoinedConnections();

  /** A `clientsMax` of 0 means no limit. */
  constructor(
    private readonly clientsMax: number,
    private readonly descriptorsMax: number,
  ) {}

  /** Notes a connection that has not joined, at its start and whenever it sends. */
  touch(id: ConnectionId, host: string, bytesRead: number): void {
    this.unjoined.touch(id, host);
    if (bytesRead > BULKY_BYTES) this.bulky.touch(id, host);
  }

  /** It has joined or closed. */
  remove(id: ConnectionId): void {
    this.unjoined.remove(id);
    this.bulky.remove(id);
  }

  surplus(connectionCount: number): { id: ConnectionId; why: string } | undefined {
    const pool = this.bulky.size > BULKY_UNJOINED_MAX ? this.bulky : this.unjoined;
    const why = this.limitPassed(connectionCount);
    if (why === undefined) return undefined;
    const id = pool.idlest;
    return id === undefined ? undefined : { id, why };
  }

  private limitPassed(connectionCount: number): string | undefined {
    const { clientsMax, descriptorsMax, unjoined, bulky } = this;
    if (clientsMax !== 0 && connectionCount > clientsMax) {
      return `the maximum of ${clientsMax} clients is reached. Raise -m.`;
    }
    if (connectionCount > descriptorsMax - Math.min(DESCRIPTORS_RESERVED, descriptorsMax / 2)) {
      return `the limit of ${descriptorsMax} open files is nearly reached. Raise LimitNOFILE or ulimit -n.`;
    }
    const crowded =
      unjoined.size > UNJOINED_MAX ||
      unjoined.crowd > UNJOINED_PER_HOST_MAX ||
      bulky.size > BULKY_UNJOINED_MAX;
    return crowded
      ? "too many connections have not joined a cluster, and this address has the most. " +
          "If it is not one of your nodes, block it in the firewall."
      : undefined;
  }
}
