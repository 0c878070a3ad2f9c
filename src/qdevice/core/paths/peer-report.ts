/** What a node tells the others of its ring, as one JSON object. Fields may be added. */

export const REPORT_BYTES_MAX = 4096;
export const OUTLIVED_MAX = 16;
/** The id of an arbitrator that gives none, as stock's. */
export const NO_ID = "none";

export interface ArbitratorInUse {
  readonly endpoint: string;
  /** Of its present run, in hexadecimal, or `NO_ID`. */
  readonly id: string;
  /** Other ids that the node had heard of before it sent an echo that this run answered. */
  readonly outlived: readonly string[];
}

export interface PeerReport {
  readonly clusterName: string;
  readonly algorithm: string;
  readonly tieBreaker: string;
  /** Null while the node is not connected. */
  readonly arbitrator: ArbitratorInUse | null;
  /** The fingerprint of its shared settings. Earlier releases give none. */
  readonly uses?: string | undefined;
  /** That of the settings that it is ready to change to. */
  readonly offers?: string | undefined;
}

const CLUSTER_NAME = /^[^]{0,255}$/;
const WORD = /^\w{1,32}$/;
const ENDPOINT = /^[!-~]{1,100}$/;

function matches(value: unknown, pattern: RegExp): value is string {
  return typeof value === "string" && pattern.test(value);
}

function fieldsOf(value: unknown): Partial<Record<string, unknown>> {
  return typeof value === "object" && value !== null ? value : {};
}

function arbitratorOf(value: unknown): ArbitratorInUse | undefined {
  const { endpoint, id, outlived } = fieldsOf(value);
  if (!matches(endpoint, ENDPOINT) || !matches(id, WORD)) return undefined;
  if (!Array.isArray(outlived) || outlived.length > OUTLIVED_MAX) return undefined;
  return outlived.every((it) => matches(it, WORD)) ? { endpoint, id, outlived } : undefined;
}

/** Undefined for anything that is not a report. */
export function parseReport(text: string): PeerReport | undefined {
  let parsed: unknown;
  try {
    parsed = JSON.parse(text);
  } catch {
    return undefined;
  }
  const { clusterName, algorithm, tieBreaker, arbitrator: inUse, uses, offers } = fieldsOf(parsed);
  const arbitrator = inUse === null ? null : arbitratorOf(inUse);
  if (!matches(clusterName, CLUSTER_NAME) || arbitrator === undefined) return undefined;
  if (!matches(algorithm, WORD) || !matches(tieBreaker, WORD)) return undefined;
  const word = (value: unknown): string | undefined => (matches(value, WORD) ? value : undefined);
  return { clusterName, algorithm, tieBreaker, arbitrator, uses: word(uses), offers: word(offers) };
}
