/** The answer to `links`. */
import type { PathState } from "../../observe/snapshot/snapshot.js";
import { escapeControls } from "../../observe/log/format.js";
import { capitalized, secondsInWords } from "../../pure/words.js";
import type { LinksSnapshot } from "./links-snapshot.js";

const STATE_LABELS: Readonly<Record<PathState, string>> = {
  active: "In use",
  connecting: "Connecting",
  ready: "Ready",
  untried: "Not tried yet",
  down: "Down",
  unresolved: "No address",
  foreign: "ANOTHER ARBITRATOR",
  anonymous: "Not used",
};

const PROMISE_LABELS: Readonly<Record<LinksSnapshot["promise"], string>> = {
  holds: "Holds (never two quorate halves)",
  broken: "DOES NOT HOLD (two halves could be quorate at once; see below)",
  unconfirmed: "Unconfirmed (not connected, or the path is not compared; see below)",
};

export function linksText(links: LinksSnapshot): string {
  const lines = [
    `Vote:\t\t${links.hasVote ? "Yes" : "No"}`,
    `Reason:\t\t${escapeControls(links.reason)}`,
    `Lease left:\t${links.leaseLeftMs > 0 ? secondsInWords(links.leaseLeftMs) : "None"}`,
    `Promise:\t${PROMISE_LABELS[links.promise]}`,
    ...links.cautions.map((caution) => `Caution:\t${caution}`),
    ...links.peers.differences.map(
      ({ conflict, problem, remedy }) =>
        `${conflict ? "Conflict" : "Caution"}:\t${escapeControls(`${problem} ${remedy}`)}`,
    ),
    "Paths:",
    ...links.paths.flatMap(({ endpoint, key, state, notes }) => [
      `    ${endpoint} (${key.slice(key.lastIndexOf(".") + 1)}): ${STATE_LABELS[state]}`,
      ...notes.map((note) => `        ${escapeControls(capitalized(note))}`),
    ]),
  ];
  return `${lines.join("\n")}\n`;
}
