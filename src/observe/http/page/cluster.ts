/** One cluster, as the arbitrator sees it. */
import type {
  ClusterSnapshot,
  HoldSnapshot,
  MemberSnapshot,
  PartitionSnapshot,
} from "../../snapshot/snapshot.js";
import { secondsInWords } from "../../../pure/words.js";
import { html, type Content, type Html } from "./html.js";
import { atMost, card, facts, findingList, state } from "./parts.js";
import { clusterLink } from "./query.js";
import { drawSides, type DrawnNode, type DrawnSide } from "./sides.js";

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
function holdList({ holds }: ClusterSnapshot): Content {
  const awaited = holds.filter(({ kind, connected }) => kind !== "granted" || !connected);
  const item = ({ nodeId, kind, leftMs }: HoldSnapshot): Html =>
    html`<li>
      <span>Node ${nodeId} ${HOLD_WORDS[kind]}</span> <b>${secondsInWords(leftMs)} left</b>
    </li>`;
  return (
    awaited.length > 0 &&
    html`<ul class="holds" aria-label="Holds">
      ${atMost(HOLDS_SHOWN_MAX, awaited, item)}
    </ul>`
  );
}

export function clusterTraits(cluster: ClusterSnapshot): string {
  const { algorithm, configuredNodes, connectedNodes, verified } = cluster;
  const ofConfigured = configuredNodes.length > 0 ? ` of ${configuredNodes.length}` : "";
  const traits = [algorithm, `${connectedNodes.length}${ofConfigured} connected`];
  return [...traits, !verified && "name not verified"].filter(Boolean).join(" · ");
}

function voteAndReasons(cluster: ClusterSnapshot): Content {
  const sides = cluster.partitions
    .map((partition) => sideOf(partition, cluster))
    .sort(
      (a, b) =>
        Number(a.vote === "without") - Number(b.vote === "without") ||
        (a.nodes[0]?.nodeId ?? 0) - (b.nodes[0]?.nodeId ?? 0),
    );
  const { reason } = cluster.decision;
  const told = cluster.health.findings.some(({ problem }) => problem === reason);
  return [
    drawSides(sides, cluster.configuredNodes, "on no reported side"),
    !told && html`<p class="reason">${reason}</p>`,
    holdList(cluster),
    findingList(cluster.health.findings),
  ];
}

export function clusterCard(cluster: ClusterSnapshot): Html {
  const { name, health } = cluster;
  const link = clusterLink(name);
  return html`<article class="card">
    <header>
      <h2>
        <a id="${link}" href="${link}"><bdi>${name}</bdi></a>
      </h2>
      ${state(health.level)} <small>${clusterTraits(cluster)}</small>
    </header>
    <p>${health.summary}</p>
    ${voteAndReasons(cluster)}
  </article>`;
}

function memberRow(member: MemberSnapshot): Html {
  const { nodeId, address, security, vote, heardAgoMs, lease } = member;
  return html`<li>
    <p><b>Node ${nodeId}</b> <code class="quiet">${address}</code></p>
    ${facts({
      Vote: vote === null ? "Waiting" : vote === "ack" ? "Yes" : "No",
      "Last heard": `${secondsInWords(heardAgoMs)} ago`,
      Lease: lease ? `${secondsInWords(lease.leftMs)} left` : "None",
      Connection: SECURITY_WORDS[security],
    })}
  </li>`;
}

export function clusterInFull(cluster: ClusterSnapshot): Content {
  const members = html`<ul class="rows">
    ${atMost(MEMBERS_SHOWN_MAX, cluster.nodes, memberRow)}
  </ul>`;
  return [
    card("Partitions", voteAndReasons(cluster)),
    cluster.nodes.length > 0 && card("Connected nodes", members),
  ];
}
