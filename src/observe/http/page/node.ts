/** A node's page: its own partition, its way to the arbitrator, and its heuristics. */
import type { Recorded } from "../../history.js";
import type {
  DeviceSnapshot,
  HealthLevel,
  HeuristicsSnapshot,
  NodeSnapshot,
  PathSnapshot,
  PathState,
} from "../../snapshot/snapshot.js";
import { capitalized, secondsInWords } from "../../../pure/words.js";
import { pageDocument } from "./document.js";
import { html, type Content, type Html } from "./html.js";
import { card, dateAndTime, facts, findingList, LEVEL_LABELS, state, verdict } from "./parts.js";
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

function ownSide({ ring, tally, hasVote, nodeId: ownId }: DeviceSnapshot): DrawnSide[] {
  if (ring === null) return [];
  const drawNode = (nodeId: number): DrawnNode => {
    const device = tally?.members.find((member) => member.nodeId === nodeId)?.device;
    const notes = [device !== undefined && DEVICE_WORDS[device], nodeId === ownId && "this node"];
    return { nodeId, present: device !== "absent", notes };
  };
  const nodes = ring.members.map(drawNode);
  return [{ vote: hasVote ? "holder" : "without", detail: `ring ${ring.id}`, nodes }];
}

function partitionCard(device: DeviceSnapshot): Html {
  const { quorate, tally, expectedVotes, algorithm, configuredNodes } = device;
  const lastHeard = state("unknown", `${quorate ? "Yes" : "No"}, when last heard`);
  const current = quorate ? state("ok", "Yes") : state("down", "No");
  return card("Partition", [
    drawSides(ownSide(device), configuredNodes, "outside this partition"),
    html`<p class="reason">${device.reason}</p>`,
    facts({
      Quorate: tally ? current : lastHeard,
      "Votes needed": tally !== null && `${tally.quorum} of ${expectedVotes}`,
      Algorithm: algorithm,
    }),
  ]);
}

function pathRow({ endpoint, key, state: pathState, notes }: PathSnapshot): Html {
  return html`<li>
    <p><code>${endpoint}</code> ${state(...PATH_STATES[pathState])} <small>${key}</small></p>
    ${notes.map((note) => html`<p class="quiet">${capitalized(note)}</p>`)}
  </li>`;
}

function linkCard({ link, leaseLeftMs, promise, cautions, paths }: DeviceSnapshot): Html {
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
      ${paths.map(pathRow)}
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
  const label = LEVEL_LABELS[health.level];
  const subject: Content = device
    ? html`Node ${device.nodeId} of <bdi>${device.cluster}</bdi>`
    : "This node";
  return pageDocument({
    role: "node",
    title: device ? `${label}: node ${device.nodeId} of ${device.cluster}` : label,
    time,
    top: verdict(health.level, html`${subject}: ${label}`, health.summary),
    body: [
      health.findings.length > 0 && card("What to do", findingList(health.findings)),
      device !== null && [
        partitionCard(device),
        linkCard(device),
        heuristicsCard(device.heuristics),
      ],
    ],
    events: timeline(events, time),
  });
}
