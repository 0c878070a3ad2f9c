/** Pieces that both daemons' pages use. */
import type { Finding, HealthLevel } from "../../snapshot/snapshot.js";
import { html, type Content, type Html } from "./html.js";

export const LEVEL_LABELS: Readonly<Record<HealthLevel, string>> = {
  down: "Down",
  atRisk: "At risk",
  unknown: "Unknown",
  ok: "Healthy",
};

/** A sign of its own for each level, so that colour is never the only difference. */
const LEVEL_SIGNS: Readonly<Record<HealthLevel, string>> = {
  down: "✕",
  atRisk: "!",
  unknown: "?",
  ok: "✓",
};

export function sign(level: HealthLevel): Html {
  return html`<i class="sign ${level}" aria-hidden="true">${LEVEL_SIGNS[level]}</i>`;
}

export function state(level: HealthLevel, label: string = LEVEL_LABELS[level]): Html {
  return html`<span class="state ${level}">${sign(level)}${label}</span>`;
}

export function number(count: number): string {
  return String(count).replace(/\B(?=(\d{3})+$)/g, ",");
}

export function counted(count: number, noun: string): string {
  return `${number(count)} ${noun}${count === 1 ? "" : "s"}`;
}

export function dateAndTime(isoTime: string): string {
  return `${isoTime.slice(0, 10)} ${isoTime.slice(11, 19)} UTC`;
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

export function verdict(level: HealthLevel, headline: Content, detail: Content): Html {
  return html`<section class="verdict">
    ${sign(level)}
    <div>
      <h1>${headline}</h1>
      <p class="quiet">${detail}</p>
    </div>
  </section>`;
}

export function findingList(findings: readonly Finding[]): Content {
  const items = findings.map(
    ({ problem, remedy }) => html`<li><b>${problem}</b> <span class="quiet">${remedy}</span></li>`,
  );
  return (
    items.length > 0 &&
    html`<ul class="findings">
      ${items}
    </ul>`
  );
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
  return html`<section class="card">
    <h2>${title}</h2>
    ${body}
  </section>`;
}
