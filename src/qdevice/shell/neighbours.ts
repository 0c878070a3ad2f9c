import { readFileSync } from "node:fs";

/**
 * Whether an IPv4 address has answered ARP. Undefined unless it is on this host's own network.
 * The kernel's error for one that has not is the same as for a firewall's rejection. The table is
 * in memory, so reading it does not block.
 */
export function answersArp(address: string): boolean | undefined {
  try {
    const rows = readFileSync("/proc/net/arp", "latin1").split("\n");
    const own = rows.map((row) => row.split(/\s+/)).filter(([at]) => at === address);
    return own.length === 0 ? undefined : own.some(([, , flags]) => flags !== "0x0");
  } catch {
    return undefined;
  }
}
