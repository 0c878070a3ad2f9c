import type { ConnectionId } from "../../core/outbox.js";

/** Connections that have not joined a cluster, in the order in which to drop them. */
export class UnjoinedConnections {
  private readonly hostOf = new Map<ConnectionId, string>();
  /** Each host's connections, the longest idle first. */
  private readonly byHost = new Map<string, Set<ConnectionId>>();
  /** At index n - 1, the hosts that have n connections or more. */
  private readonly tiers: Set<string>[] = [];

  get size(): number {
    return this.hostOf.size;
  }

  /** How many connections the most crowded host has. */
  get crowd(): number {
    return this.tiers.length;
  }

  /** The longest idle connection of the most crowded host. */
  get idlest(): ConnectionId | undefined {
    const [host] = this.tiers.at(-1) ?? [];
    const [id] = (host !== undefined && this.byHost.get(host)) || [];
    return id;
  }

  /** Adds a connection, or notes that it has made progress. */
  touch(id: ConnectionId, host: string): void {
    const ids = this.byHost.get(host) ?? new Set();
    ids.delete(id);
    this.byHost.set(host, ids.add(id));
    this.hostOf.set(id, host);
    (this.tiers[ids.size - 1] ??= new Set()).add(host);
  }

  remove(id: ConnectionId): void {
    const host = this.hostOf.get(id);
    const ids = host !== undefined && this.byHost.get(host);
    if (!ids) return;
    this.hostOf.delete(id);
    ids.delete(id);
    this.tiers[ids.size]?.delete(host);
    if (this.tiers.at(-1)?.size === 0) this.tiers.pop();
    if (ids.size === 0) this.byHost.delete(host);
  }
}
