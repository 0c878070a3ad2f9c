/** A node's page: its own partition, its way to the arbitrator, and its heuristics. */
import { membersAsKnown } from "../../snapshot/members.js";
import type { Recorded } from "../../history.js";
import type {
  DeviceSnapshot,
  Finding,
  HealthLevel,
  HeuristicsSnapshot,
  NodeSnapshot,
  PathSnapshot,
  PathState,
} from "../../snapshot/snapshot.js";
import { capitalized, secondsInWords } from "../../../pure/words.js";
import { gradeOf } from "../../snapshot/grade.js";
import { dateAndTime, isTold, votesInWords } from "../../snapshot/wording.js";
import { pageDocument } from "./document.js";
import { diagnosisCard } from "./findings.js";
import { html, type Content, type Html } from "./html.js";
import { card, facts, LEVEL_LABELS, nodeTitle, state, verdict } from "./parts.js";
import { drawSides, type DrawnNode, type DrawnSide } from "./sides.js";
import { timeline } from "./timeline.js";

type Labelled = readonly [HealthLevel, label: string];

const PATH_STATES: Readonly<Record<PathState, Labelled>> = {
  active: ["ok", "In use"],
  connecting: ["unknown", "Connecting"],
  ready: ["ok", "Ready"],
  untried: ["unknown", "Not tried yet"],
  down: ["down", "Down"],
  unresolved: ["down", "No address"],
  foreign: ["down", "Another arbitrator"],
  anonymous: ["atRisk", "Not used"],
};

const PROMISES: Readonly<Record<DeviceSnapshot["promise"], Labelled>> = {
  holds: ["ok", "Guaranteed"],
  broken: ["down", "Not guaranteed"],
  unconfirmed: ["unknown", "Unconfirmed"],
};

const DEVICE_WORDS = { voting: "casts the vote", notVoting: "casts no vote", absent: "no qdevice" };

function ownSide(own: DeviceSnapshot): DrawnSide[] {
  const { ring, tally, hasVote, nodeId: ownId } = own;
  if (ring === null) return [];
  const members = tally ? membersAsKnown(tally, own) : [];
  const drawNode = (nodeId: number): DrawnNode => {
    const device = members.find((member) => member.nodeId === nodeId)?.device;
    const notes = [device !== undefined && DEVICE_WORDS[device], nodeId === ownId && "this node"];
    return { nodeId, present: device !== "absent", notes };
  };
  const nodes = ring.members.map(drawNode);
  return [{ vote: hasVote ? "holder" : "without", detail: `ring ${ring.id}`, nodes }];
}

function partitionCard(device: DeviceSnapshot, told: readonly Finding[]): Html {
  const { quorate, tally, algorithm, configuredNodes, nodeNames, reason } = device;
  const lastHeard = state("unknown", `${quorate ? "Yes" : "No"}, when last heard`);
  const current = quorate ? state("ok", "Yes") : state("down", "No");
  return card("Partition", [
    drawSides(ownSide(device), configuredNodes, "from this node", nodeNames),
    !isTold(reason, told) && html`<p class="reason">${reason}</p>`,
    facts({
      Quorate: tally ? current : lastHeard,
      Votes: tally !== null && capitalized(votesInWords(device, tally)),
      Algorithm: algorithm,
    }),
  ]);
}

function pathRow(
  { endpoint, key, state: pathState, notes }: PathSnapshot,
  told: readonly Finding[],
): Html {
  const untold = notes.filter((note) => !isTold(note, told));
  return html`<li>
    <p><code>${endpoint}</code> ${state(...PATH_STATES[pathState])} <small>${key}</small></p>
    ${untold.map((note) => html`<p class="quiet">${capitalized(note)}</p>`)}
  </li>`;
}

function linkCard(
  { link, leaseLeftMs, promise, cautions, paths }: DeviceSnapshot,
  told: readonly Finding[],
): Html {
  return card("Link to the arbitrator", [
    facts({
      State: link.connected ? state("ok", "Connected") : state("down", "Not connected"),
      "Lease left": leaseLeftMs > 0 ? secondsInWords(leaseLeftMs) : "None",
      "Never two quorate halves": state(...PROMISES[promise]),
      "Round trip": link.roundTripMs !== null && `${link.roundTripMs.toFixed(1)} ms`,
      TLS: link.connected && (link.tls ? "On" : "Off"),
      Since: link.since !== null && dateAndTime(link.since),
    }),
    cautions.map((caution) => html`<p>${state("atRisk", "Caution")} ${caution}</p>`),
    html`<ul class="rows" aria-label="Paths">
      ${paths.map((path) => pathRow(path, told))}
    </ul>`,
  ]);
}

function commandRow(command: HeuristicsSnapshot["commands"][number]): Html {
  const { name, passed, detail, durationMs, output } = command;
  const lines = output.trimEnd().replaceAll("\t", "    ").split(/\r?\n/);
  return html`<li>
    <p>
      <code>${name}</code> ${passed ? state("ok", "Pass") : state("down", "Fail")}
      <small>${detail} · ${durationMs} ms</small>
    </p>
    ${output.trim() !== "" && html`<div class="output">${lines.map((line) => html`<samp>${line}</samp>`)}</div>`}
  </li>`;
}

function heuristicsCard({ mode, running, ageMs, commands }: HeuristicsSnapshot): Html {
  if (mode === "off") return card("Heuristics", html`<p class="quiet">Off.</p>`);
  const last = ageMs === null ? "not finished yet" : `last run ${secondsInWords(ageMs)} ago`;
  return card("Heuristics", [
    html`<p class="quiet">Mode ${mode} · ${last}${running && " · running now"}</p>`,
    html`<ul class="rows">
      ${commands.map(commandRow)}
    </ul>`,
  ]);
}

export function nodePage(snapshot: NodeSnapshot, events: readonly Recorded[]): string {
  const { device, health, time } = snapshot;
  const grade = gradeOf(health);
  const label = LEVEL_LABELS[grade];
  const node = device ? nodeTitle(device.nodeId, device.nodeNames) : "";
  const subject: Content = device ? html`${node} of <bdi>${device.cluster}</bdi>` : "This node";
  return pageDocument({
    role: "node",
    title: device ? `${label}: ${node} of ${device.cluster}` : label,
    time,
    top: verdict(grade, html`${subject}: ${label}`),
    body: [
      diagnosisCard(health, time),
      device !== null && [
        partitionCard(device, health.findings),
        linkCard(device, health.findings),
        heuristicsCard(device.heuristics),
      ],
    ],
    events: timeline(events, time),
  });
}
