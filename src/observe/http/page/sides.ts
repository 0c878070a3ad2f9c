/** The drawing of a cluster: each partition as a box of its nodes. */
import type { NodeNames } from "../../../pure/node-names.js";
import { html, type Content, type Html } from "./html.js";
import { atMost } from "./parts.js";

const SIDES_DRAWN_MAX = 8;
const NODES_DRAWN_MAX = 32;

export interface DrawnNode {
  readonly nodeId: number;
  readonly present: boolean;
  readonly notes: readonly Content[];
}

const SIDE_LABELS = {
  holder: "★ Has the vote",
  next: "☆ Gets the vote next",
  without: "No vote",
  missing: "Out of reach",
} as const;

export interface DrawnSide {
  readonly vote: keyof typeof SIDE_LABELS;
  readonly detail: string;
  readonly nodes: readonly DrawnNode[];
}

/** The name, with the id that corosync's own tools show. */
export function nodeLabel(nodeId: number, names: NodeNames = {}): Html {
  const name = names[nodeId];
  return name === undefined
    ? html`<b>Node ${nodeId}</b>`
    : html`<b>${name} <small>id ${nodeId}</small></b>`;
}

function nodeBox({ nodeId, present, notes }: DrawnNode, names?: NodeNames): Html {
  const lines = notes.map((note) => note !== false && html`<small>${note}</small>`);
  return html`<li class="node${!present && " absent"}">${nodeLabel(nodeId, names)}${lines}</li>`;
}

function sideBox({ vote, detail, nodes }: DrawnSide, names?: NodeNames): Html {
  return html`<li class="side ${vote}">
    <p><b>${SIDE_LABELS[vote]}</b> <small>${detail}</small></p>
    <ul>
      ${atMost(NODES_DRAWN_MAX, nodes, (node) => nodeBox(node, names))}
    </ul>
  </li>`;
}

/** Configured nodes that are on no side get a box of their own, with `whyMissing`. */
export function drawSides(
  sides: readonly DrawnSide[],
  configured: readonly number[],
  whyMissing: string,
  names?: NodeNames,
): Html {
  const placed = new Set(sides.flatMap(({ nodes }) => nodes.map(({ nodeId }) => nodeId)));
  const nodes = configured
    .filter((nodeId) => !placed.has(nodeId))
    .map((nodeId) => ({ nodeId, present: false, notes: [] }));
  const missing =
    nodes.length > 0 && sideBox({ vote: "missing", detail: whyMissing, nodes }, names);
  return html`<ul class="sides" aria-label="Partitions">
    ${atMost(SIDES_DRAWN_MAX, sides, (side) => sideBox(side, names))}${missing}
  </ul>`;
}
