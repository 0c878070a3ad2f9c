/** What a host's kernel says about TCP. The link to the arbitrator is a lab's only use of it. */
import { readFile } from "node:fs/promises";
import type { Host } from "./host.js";

const STATE_CODES = { established: "01", listening: "0A" } as const;

function readTable(host: Host, name: string): Promise<string> {
  return readFile(`/proc/${host.pid}/net/${name}`, "utf8");
}

/** Segments received, or connections attempted, since the host booted. */
export async function tcpCounter(host: Host, name: "InSegs" | "ActiveOpens"): Promise<number> {
  const table = await readTable(host, "snmp");
  const [names, values] = (table.match(/^Tcp:.*/gm) ?? []).map((line) => line.split(" "));
  return Number(values?.[names?.indexOf(name) ?? -1]);
}

export async function tcpSockets(host: Host, state: keyof typeof STATE_CODES): Promise<number> {
  const tables = await Promise.all(["tcp", "tcp6"].map((name) => readTable(host, name)));
  const rows = tables.join("").split("\n");
  return rows.filter((row) => row.trim().split(/\s+/)[3] === STATE_CODES[state]).length;
}
