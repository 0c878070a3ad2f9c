/** Who has been turned away lately, and has not got in since. */
import { foldName } from "../../protocol/values.js";
import { finding, worstFirst, type Finding, type Severity } from "../../pure/finding.js";
import { counted } from "../../pure/words.js";
import type { EventOf, QnetdEvent, RefusalCause } from "../core/events.js";
import { momentOf, type Moment } from "./cluster-record.js";

/** A node that is still refused has tried again long before. */
export const REFUSAL_KEPT_MS = 15 * 60_000;
/** Of each severity, so that strangers displace no refusal of a certified node. */
export const REFUSED_PEERS_MAX = 1000;
export const REFUSAL_FINDINGS_MAX = 10;
const PEERS_NAMED_MAX = 8;

/** No node's settings cause these, and the connection goes on after them. */
const SLIPS: readonly RefusalCause[] = [
  "unexpectedMessage",
  "unsupportedMessage",
  "cannotDecode",
  "preinitRequired",
  "optionMissing",
];

const NO_REMEDY = "Run `castvote status` on that node.";

/** One address under one name, with its latest cause. */
interface Refused {
  readonly host: string;
  readonly event: EventOf<"refused">;
  readonly count: number;
  readonly last: Moment;
}

function hostOf(address: string): string {
  return address.replace(/^::ffff:(?=\d+\.)|:\d+$/g, "");
}

function keyOf(host: string, name: string | undefined): string {
  return name === undefined ? host : `${host} ${foldName(name)}`;
}

function namesOf({ event }: Refused): string[] {
  return [event.claimedName, event.certifiedName].filter((name) => name !== undefined);
}

function concerns(refused: Refused, name: string): boolean {
  return namesOf(refused).some((it) => foldName(it) === foldName(name));
}

/** Undefined for what is no refusal of a node. */
function severityOf({
  peer,
  cause,
  detail,
  claimedName,
}: EventOf<"refused">): Severity | undefined {
  // That is how the doctor of any release learns that its certificate has passed.
  if (peer === "visitor" || cause === "initRequired") return undefined;
  if (SLIPS.includes(cause)) return peer === "member" ? undefined : "note";
  if (cause === "clusterName") return "warning";
  if (claimedName === undefined || cause === "revoked") return "note";
  // A node that is merely stopped during its handshake hangs up too.
  return peer === "certified" && detail !== "hungUp" ? "critical" : "warning";
}

function findingOf(severity: Severity, latest: Refused, peers: readonly Refused[]): Finding {
  const { claimedName, why, remedy } = latest.event;
  const total = peers.reduce((sum, { count }) => sum + count, 0);
  const who =
    claimedName === undefined
      ? "A peer without a usable cluster name"
      : `A node of cluster "${claimedName}"`;
  const from = peers.length > 1 ? `${peers.length} addresses` : latest.host;
  const more = peers.length - PEERS_NAMED_MAX;
  return finding(
    severity,
    "refusals",
    `${who} was refused ${counted(total, "time")}, from ${from}: ${why}`,
    remedy || NO_REMEDY,
    ...peers
      .slice(0, PEERS_NAMED_MAX)
      .map(({ host, count, last }) => `${host}: ${counted(count, "time")}, last at ${last.time}`),
    ...(more > 0 ? [`and ${more} more`] : []),
  );
}

/** The peers of one severity. */
class Pool {
  /** By address and claimed name, the least recent first. */
  readonly peers = new Map<string, Refused>();
  /** By address and the name in the certificate, for a node whose old name is put back. */
  private readonly aliases = new Map<string, string>();

  add(refused: Refused): void {
    const { host, event } = refused;
    const key = keyOf(host, event.claimedName);
    this.remove(key);
    this.peers.set(key, refused);
    if (event.certifiedName) this.aliases.set(keyOf(host, event.certifiedName), key);
    this.trim(refused.last.atMs);
  }

  admitted(key: string): void {
    this.remove(this.aliases.get(key) ?? key);
    this.remove(key);
  }

  remove(key: string): void {
    const { host = "", event } = this.peers.get(key) ?? {};
    const alias = keyOf(host, event?.certifiedName);
    if (this.aliases.get(alias) === key) this.aliases.delete(alias);
    this.peers.delete(key);
  }

  trim(nowMs: number): void {
    for (const [key, { last }] of this.peers) {
      if (this.peers.size <= REFUSED_PEERS_MAX && nowMs - last.atMs < REFUSAL_KEPT_MS) return;
      this.remove(key);
    }
  }
}

export class Refusals {
  private readonly pools = new Map<Severity, Pool>();

  constructor(private readonly isWholeSince: (name: string, atMs: number) => boolean) {}

  step(event: QnetdEvent, nowMs: number): void {
    if (event.type === "joined") {
      const host = hostOf(event.address);
      for (const pool of this.pools.values())
        for (const name of [event.cluster, undefined]) pool.admitted(keyOf(host, name));
    }
    if (event.type !== "refused") return;
    const severity = severityOf(event);
    if (severity === undefined) return;
    const pool = this.pools.get(severity) ?? new Pool();
    this.pools.set(severity, pool);
    const host = hostOf(event.address);
    pool.trim(nowMs);
    const count = (pool.peers.get(keyOf(host, event.claimedName))?.count ?? 0) + 1;
    pool.add({ host, event, count, last: momentOf(nowMs) });
  }

  /** Returns whether there were any. Those of a node that keeps trying will be back. */
  forget(name: string): boolean {
    return this.removeWhere((refused) => concerns(refused, name));
  }

  /** One for each name and cause: the worst first, and then the latest. */
  findings(nowMs: number, only?: string): Finding[] {
    // A node that was refused on each of its paths gets in by only one of them.
    this.removeWhere((it) => namesOf(it).some((name) => this.isWholeSince(name, it.last.atMs)));
    const findings: Finding[] = [];
    for (const [severity, pool] of this.pools) {
      pool.trim(nowMs);
      const groups = new Map<string, [Refused, ...Refused[]]>();
      for (const refused of [...pool.peers.values()].reverse()) {
        if (only !== undefined && !concerns(refused, only)) continue;
        const key = keyOf(refused.event.why, refused.event.claimedName);
        if (groups.get(key)?.push(refused) === undefined) groups.set(key, [refused]);
      }
      const all = [...groups.values()];
      findings.push(
        ...all.slice(0, REFUSAL_FINDINGS_MAX).map((peers) => findingOf(severity, peers[0], peers)),
      );
      const more = all.length - REFUSAL_FINDINGS_MAX;
      if (more <= 0) continue;
      const problem = `There are refusals under ${more} more names or causes.`;
      findings.push(finding(severity, "refusals", problem, "`castvote events` lists the latest."));
    }
    return worstFirst(findings);
  }

  private removeWhere(isOver: (refused: Refused) => boolean): boolean {
    let found = false;
    for (const pool of this.pools.values()) {
      for (const [key, refused] of pool.peers) {
        if (!isOver(refused)) continue;
        pool.remove(key);
        found = true;
      }
    }
    return found;
  }
}
