import { EXEC_PREFIX } from "./heuristics.js";
import { FURTHER_HOST_PREFIX } from "./hosts.js";
import type { KeyReader } from "./key-reader.js";

const PREFIX = "quorum.device.";
const KNOWN_KEYS: readonly string[] = [
  "model",
  "timeout",
  "sync_timeout",
  "votes",
  // Corosync's parser knows this one, though nothing reads it.
  "master_wins",
  "heuristics.mode",
  "heuristics.timeout",
  "heuristics.sync_timeout",
  "heuristics.interval",
  "net.host",
  "net.port",
  "net.tls",
  "net.algorithm",
  "net.tie_breaker",
  "net.connect_timeout",
  "net.force_ip_version",
  "net.keep_active_partition_tie_breaker",
];
const TYPO_EDITS_MAX = 2;

export function checkUnknownKeys(keys: KeyReader): void {
  for (const key of keys.cmap.keys()) {
    if (!key.startsWith(PREFIX) || key.startsWith(EXEC_PREFIX)) continue;
    if (key.startsWith(FURTHER_HOST_PREFIX)) continue;
    const name = key.slice(PREFIX.length);
    if (KNOWN_KEYS.includes(name)) continue;
    const meant = likelyKey(name.toLowerCase());
    const fix = meant ? `Did you mean ${PREFIX}${meant}?` : "Check its spelling, or remove it.";
    keys.warn(key, `This key is unknown and has no effect. ${fix}`);
  }
}

/** The known key that is spelt almost alike, or else the same key in another block. */
function likelyKey(name: string): string | undefined {
  if (/^net\.host\d+$/.test(name)) return name.replace("host", "host_");
  const near = nearestName(name, KNOWN_KEYS);
  if (near !== undefined) return near;
  const leaf = name.slice(name.lastIndexOf(".") + 1);
  if (leaf.startsWith("exec_")) return `heuristics.${leaf}`;
  return KNOWN_KEYS.find((known) => known === leaf || known.endsWith(`.${leaf}`));
}

export function nearestName(name: string, names: readonly string[]): string | undefined {
  for (let edits = 0; edits <= TYPO_EDITS_MAX; edits++) {
    const near = names.find((known) => withinEdits(name.toLowerCase(), known, edits));
    if (near !== undefined) return near;
  }
  return undefined;
}

function withinEdits(a: string, b: string, edits: number): boolean {
  if (a === "" || b === "") return a.length + b.length <= edits;
  const [restA, restB] = [a.slice(1), b.slice(1)];
  if (a[0] === b[0]) return withinEdits(restA, restB, edits);
  return (
    edits > 0 &&
    (withinEdits(restA, restB, edits - 1) ||
      withinEdits(restA, b, edits - 1) ||
      withinEdits(a, restB, edits - 1))
  );
}
