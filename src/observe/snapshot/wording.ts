/** What the page and the text of status both say of a snapshot. */
import type { NodeNames } from "../../pure/node-names.js";
import { counted, nodesInWords } from "../../pure/words.js";
import { votesOf } from "./health.js";
import type { DeviceSnapshot, Finding, Headline, Tally } from "./snapshot.js";

/** Each unit serves from the age given with it, largest first. */
const AGE_UNITS = [
  { unit: "days", seconds: 86_400, from: 2 },
  { unit: "h", seconds: 3600, from: 2 },
  { unit: "min", seconds: 60, from: 1 },
  { unit: "s", seconds: 1, from: 1 },
] as const;

/** `now` is the snapshot's time, since the reader's clock may differ from the daemon's. */
export function ageInWords(time: string, now: string): string {
  const ageSeconds = (Date.parse(now) - Date.parse(time)) / 1000;
  const fitting = AGE_UNITS.find(({ seconds, from }) => ageSeconds >= seconds * from);
  return fitting ? `${Math.floor(ageSeconds / fitting.seconds)} ${fitting.unit} ago` : "just now";
}

export function dateAndTime(isoTime: string): string {
  return `${isoTime.slice(0, 10)} ${isoTime.slice(11, 19)} UTC`;
}

/** "5 min ago, at 2026-01-31 03:12:45 UTC". */
export function momentInWords(time: string, now: string): string {
  return `${ageInWords(time, now)}, at ${dateAndTime(time)}`;
}

/** "Split 2 min ago; node a has the vote". */
export function headlineInWords({ what, since, vote }: Headline, now: string): string {
  const event = since === null ? what : `${what} ${ageInWords(since, now)}`;
  return vote === "" ? event : `${event}; ${vote}`;
}

/** "node a (id 1)", or "node 1". Corosync's own tools and log know only the id. */
export function nodeWithId(nodeId: number, names: NodeNames = {}): string {
  return `${nodesInWords([nodeId], names)}${nodeId in names ? ` (id ${nodeId})` : ""}`;
}

/** "has 1 vote, needs 2 of 3". A corosync counts the device only if its own qdevice votes. */
export function votesInWords(device: DeviceSnapshot, tally: Tally): string {
  const own = tally.members.find(({ nodeId }) => nodeId === device.nodeId);
  const votes = votesOf(tally.members) + (own?.device === "voting" ? tally.deviceVotes : 0);
  const heldBack = !device.quorate && votes >= tally.quorum ? ", but corosync still waits" : "";
  return `has ${counted(votes, "vote")}, needs ${tally.quorum} of ${device.expectedVotes}${heldBack}`;
}

/**
 * Whether the findings have said this already, so that the details need not. Of "lead-in: cause"
 * only the cause counts, since each teller has a lead-in of its own.
 */
export function isTold(text: string, findings: readonly Finding[]): boolean {
  const cause = text.replace(/^[^:]*: |\.$/g, "").toLowerCase();
  return findings.some(({ problem, remedy, evidence }) =>
    [problem, remedy, ...evidence].join(" ").toLowerCase().includes(cause),
  );
}
