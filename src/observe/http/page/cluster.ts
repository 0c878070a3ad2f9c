/** One cluster, as the arbitrator sees it. */
import type {
  ClusterSnapshot,
  HoldSnapshot,
  MemberSnapshot,
  PartitionSnapshot,
} from "../../snapshot/snapshot.js";
import type { NodeNames } from "../../../pure/node-names.js";
import { secondsInWords } from "../../../pure/words.js";
import { gradeOf } from "../../snapshot/grade.js";
import { isTold, momentInWords } from "../../snapshot/wording.js";
import { diagnosis } from "./findings.js";
import { html, type Content, type Html } from "./html.js";
import { atMost, card, facts, headlineOf, LEVEL_LABELS, nodeTitle, row } from "./parts.js";
import { clusterLink } from "./query.js";
import { drawSides, nodeLabel, type DrawnNode, type DrawnSide } from "./sides.js";

const HOLDS_SHOWN_MAX = 8;
const MEMBERS_SHOWN_MAX = 128;

const HOLD_WORDS: Readonly<Record<HoldSnapshot["kind"], string>> = {
  granted: "may still be counting the vote",
  withdrawn: "has not confirmed giving up the vote",
  presumed: "may have the vote from before the arbitrator started",
};

const SECURITY_WORDS: Readonly<Record<MemberSnapshot["security"], string>> = {
  plaintext: "No TLS",
  encrypted: "TLS, no certificate",
  verified: "TLS, verified",
};

function sideOf(partition: PartitionSnapshot, { nodes, decision }: ClusterSnapshot): DrawnSide {
  const { members, connected, hasVote, score, ringId } = partition;
  const byId = new Map(nodes.map((node) => [node.nodeId, node]));
  const drawNode = (nodeId: number): DrawnNode => {
    const node = byId.get(nodeId);
    if (node === undefined) return { nodeId, present: false, notes: ["not connected"] };
    if (!connected.includes(nodeId))
      return { nodeId, present: false, notes: ["reports another side"] };
    const heuristics =
      node.heuristics === "fail" ? html`<b class="bad">✕ heuristics fail</b>` : "✓ heuristics pass";
    return { nodeId, present: true, notes: ["connected", node.heuristics !== null && heuristics] };
  };
  const next = decision.state === "waiting" && connected.some((id) => decision.winner.includes(id));
  return {
    vote: hasVote ? "holder" : next ? "next" : "without",
    detail: `score ${score} · ring ${ringId}`,
    nodes: members.map(drawNode),
  };
}

/** A connected holder's hold is the ordinary state, so only the others are listed. */
function holdList({ holds, nodeNames }: ClusterSnapshot): Content {
  const awaited = holds.filter(({ kind, connected }) => kind !== "granted" || !connected);
  const item = ({ nodeId, kind, leftMs }: HoldSnapshot): Html =>
    html`<li>
      <span>${nodeTitle(nodeId, nodeNames)} ${HOLD_WORDS[kind]}</span>
      <b>${secondsInWords(leftMs)} left</b>
    </li>`;
  return (
    awaited.length > 0 &&
    html`<ul class="holds" aria-label="Holds">
      ${atMost(HOLDS_SHOWN_MAX, awaited, item)}
    </ul>`
  );
}

function connectedInWords({ configuredNodes, connectedNodes }: ClusterSnapshot): string {
  const ofConfigured = configuredNodes.length > 0 ? ` of ${configuredNodes.length}` : "";
  return `${connectedNodes.length}${ofConfigured} connected`;
}

function clusterTraits(cluster: ClusterSnapshot): string {
  const unverified = !cluster.verified && "name not verified";
  return [cluster.algorithm, connectedInWords(cluster), unverified].filter(Boolean).join(" · ");
}

function voteAndReasons(cluster: ClusterSnapshot, now: string): Content {
  const sides = cluster.partitions
    .map((partition) => sideOf(partition, cluster))
    .sort(
      (a, b) =>
        Number(a.vote === "without") - Number(b.vote === "without") ||
        (a.nodes[0]?.nodeId ?? 0) - (b.nodes[0]?.nodeId ?? 0),
    );
  const { configuredNodes, nodeNames, lastSeen, decision, health } = cluster;
  const reason = lastSeen ? `Last seen ${momentInWords(lastSeen, now)}.` : decision.reason;
  const whyMissing = lastSeen ? "not connected" : "on no reported side";
  const holds = holdList(cluster);
  // The reason for a wait is those holds.
  const told = isTold(reason, health.findings) || (decision.state === "waiting" && holds !== false);
  return [
    drawSides(sides, configuredNodes, whyMissing, nodeNames),
    !told && html`<p class="reason">${reason}</p>`,
    holds,
  ];
}

/** A healthy cluster is one line until it is opened. Any other also shows its headline. */
export function clusterRow(cluster: ClusterSnapshot, now: string, open: boolean): Html {
  const { name, health, lastSeen } = cluster;
  const link = clusterLink(name);
  const grade = gradeOf(health);
  const isQuiet = grade === "ok" && !lastSeen;
  return row({
    id: link,
    grade,
    open,
    title: html`<bdi>${name}</bdi>`,
    aside: [
      isQuiet && html`<small>${connectedInWords(cluster)}</small>`,
      html`<b class="state">${LEVEL_LABELS[grade]}</b>`,
    ],
    headline: !isQuiet && headlineOf(health, now),
    body: [
      diagnosis(health),
      isQuiet && !health.headline && html`<p class="outlook">${health.summary}</p>`,
      voteAndReasons(cluster, now),
      html`<p class="more">
        <small>${clusterTraits(cluster)}</small> <a href="${link}">Nodes and events →</a>
      </p>`,
    ],
  });
}

function memberRow(member: MemberSnapshot, names?: NodeNames): Html {
  const { nodeId, address, security, vote, heardAgoMs, lease } = member;
  return html`<li>
    <p>${nodeLabel(nodeId, names)} <code class="quiet">${address}</code></p>
    ${facts({
      Vote: vote === null ? "Waiting" : vote === "ack" ? "Yes" : "No",
      "Last heard": `${secondsInWords(heardAgoMs)} ago`,
      Lease: lease ? `${secondsInWords(lease.leftMs)} left` : "None",
      Connection: SECURITY_WORDS[security],
    })}
  </li>`;
}

export function clusterInFull(cluster: ClusterSnapshot, now: string): Content {
  const members = html`<ul class="rows">
    ${atMost(MEMBERS_SHOWN_MAX, cluster.nodes, (node) => memberRow(node, cluster.nodeNames))}
  </ul>`;
  return [
    card("Partitions", [
      voteAndReasons(cluster, now),
      html`<p class="more"><small>${clusterTraits(cluster)}</small></p>`,
    ]),
    cluster.nodes.length > 0 && card("Connected nodes", members),
  ];
}
