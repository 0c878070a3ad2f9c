/** Stock's words for protocol values. Scripts parse them, so they never change. */
import type { AlgorithmName, Heuristics, TieBreaker, TlsMode, Vote } from "./values.js";

export const ALGORITHM_LABELS: Readonly<Record<AlgorithmName, string>> = {
  test: "Test",
  ffsplit: "Fifty-Fifty split",
  "2nodelms": "2 Node LMS",
  lms: "LMS",
};

export const TLS_LABELS: Readonly<Record<TlsMode, string>> = {
  off: "Unsupported",
  on: "Supported",
  required: "Required",
};

export const VOTE_LABELS: Readonly<Record<Vote, string>> = {
  ack: "ACK",
  nack: "NACK",
  askLater: "Ask later",
  waitForReply: "Wait for reply",
  noChange: "No change",
};

export function heuristicsLabel(result: Heuristics | undefined): string {
  return result === undefined ? "Undefined" : { pass: "Pass", fail: "Fail" }[result];
}

export function tieBreakerLabel(tieBreaker: TieBreaker): string {
  return tieBreaker.mode === "nodeId"
    ? `Node with node ID ${tieBreaker.nodeId}`
    : `Node with ${tieBreaker.mode} node ID`;
}
