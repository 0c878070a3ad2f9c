/** Pieces that both daemons' pages use. */
import type { NodeNames } from "../../../pure/node-names.js";
import { nodesInWords } from "../../../pure/words.js";
import type { Health } from "../../snapshot/snapshot.js";
import type { Grade } from "../../snapshot/grade.js";
import { dateAndTime, headlineInWords } from "../../snapshot/wording.js";
import { html, type Content, type Html } from "./html.js";

export const LEVEL_LABELS: Readonly<Record<Grade, string>> = {
  down: "Down",
  atRisk: "At risk",
  unknown: "Unknown",
  warning: "Warning",
  ok: "Healthy",
};

/** A sign of its own for each level, so that colour is never the only difference. */
const LEVEL_SIGNS: Readonly<Record<Grade, string>> = {
  down: "✕",
  atRisk: "!",
  unknown: "?",
  warning: "!",
  ok: "✓",
};

export function sign(level: Grade): Html {
  return html`<i class="sign ${level}" aria-hidden="true">${LEVEL_SIGNS[level]}</i>`;
}

export function state(level: Grade, label: string = LEVEL_LABELS[level]): Html {
  return html`<span class="state ${level}">${sign(level)}${label}</span>`;
}

/** For the start of a line. A name keeps its own case. */
export function nodeTitle(nodeId: number, names?: NodeNames): string {
  return nodesInWords([nodeId], names).replace(/^node /, "Node ");
}

export function number(count: number): string {
  return String(count).replace(/\B(?=(\d{3})+$)/g, ",");
}

export function counted(count: number, noun: string): string {
  return `${number(count)} ${noun}${count === 1 ? "" : "s"}`;
}

/** Draws the first few, and says how many are left out. */
export function atMost<Item>(
  countMax: number,
  items: readonly Item[],
  draw: (item: Item) => Html,
): Content {
  const more = items.length - countMax;
  return [
    items.slice(0, countMax).map(draw),
    more > 0 && html`<li class="quiet">and ${number(more)} more</li>`,
  ];
}

export function verdict(level: Grade, title: Content): Html {
  return html`<section class="verdict">
    ${sign(level)}
    <h1>${title}</h1>
  </section>`;
}

/** What happened and when, and who has the vote. Without a headline, the summary has to do. */
export function headlineOf({ headline, summary }: Health, now: string): Html {
  const since = headline?.since ? `Since ${dateAndTime(headline.since)}` : "";
  const text = headline ? headlineInWords(headline, now) : summary;
  return html`<span class="headline" title="${since}">${text}</span>`;
}

export function facts(entries: Readonly<Record<string, Content>>): Html {
  const items = Object.entries(entries).map(
    ([term, value]) =>
      value !== false &&
      html`<div>
        <dt>${term}</dt>
        <dd>${value}</dd>
      </div>`,
  );
  return html`<dl class="facts">${items}</dl>`;
}

export function card(title: string, body: Content): Html {
  return html`<section class="card" data-key="${title}">
    <h2>${title}</h2>
    ${body}
  </section>`;
}

interface Row {
  readonly id: string;
  readonly grade: Grade;
  readonly open: boolean;
  readonly title: Content;
  /** At the end of the line. */
  readonly aside: Content;
  readonly headline: Content;
  readonly body: Content;
}

/** A line that opens. `data-open` lets the script tell the daemon's choice from the reader's. */
export function row({ id, grade, open, title, aside, headline, body }: Row): Html {
  return html`<details
    id="${id}"
    class="row ${grade}"
    data-open="${String(open)}"
    ${open && "open"}
  >
    <summary>
      ${sign(grade)}
      <h2>${title}</h2>
      <span class="aside">${aside}</span>
      ${headline}
    </summary>
    <div class="body">${body}</div>
  </details>`;
}
