import type { Recorded } from "../../history.js";
import { capitalized } from "../../../pure/words.js";
import { commandBox, withCommands } from "./findings.js";
import { html, type Content, type Html } from "./html.js";
import { counted } from "./parts.js";
import { clusterLink } from "./query.js";

const EVENTS_SHOWN_MAX = 30;
/** The rest are behind a line that opens. */
const EVENTS_UNFOLDED_MAX = 7;
/** Anyone can cause refusals, so they must not push the votes off the page. */
const REFUSALS_SHOWN_MAX = 5;
const LEVEL_WORDS: Readonly<Record<string, string>> = { warn: "Warning", error: "Error" };

/** What follows the remedy is evidence, which the finding itself and `castvote events` show. */
function upToRemedy(text: string, remedy: string | undefined): Content {
  if (!remedy || !text.includes(remedy)) return text;
  return [text.slice(0, text.lastIndexOf(remedy)), withCommands(remedy)];
}

function entry({ seq, time, level, cluster, message, remedy }: Recorded, now: string): Html {
  const day = time.slice(0, 10);
  const word = LEVEL_WORDS[level];
  // The link above the message names the cluster already.
  const prefix = [": ", " "]
    .map((end) => `Cluster "${cluster}"${end}`)
    .find((it) => message.startsWith(it));
  const text = prefix ? capitalized(message.slice(prefix.length)) : message;
  const link =
    cluster !== undefined &&
    html`<a id="event-${seq}" href="${clusterLink(cluster)}"><bdi>${cluster}</bdi></a>`;
  return html`<li class="${level}" data-key="${seq}">
    <p class="when">
      <time datetime="${time}">${!now.startsWith(day) && `${day} `}${time.slice(11, 19)}</time>
      ${word !== undefined && html`<b>${word}</b>`} ${link}
    </p>
    <p>${upToRemedy(text, remedy)}</p>
  </li>`;
}

/** Takes the events oldest first, and shows the newest first. */
export function timeline(events: readonly Recorded[], now: string): Html {
  const isRefusal = ({ type }: Recorded): boolean => type === "refused";
  const refusals = events.filter(isRefusal).slice(-REFUSALS_SHOWN_MAX);
  const entries = events
    .filter((event) => !isRefusal(event) || refusals.includes(event))
    .slice(-EVENTS_SHOWN_MAX)
    .reverse()
    .map((event) => entry(event, now));
  const list = (items: readonly Html[]): Html =>
    html`<ol class="timeline">
      ${items}
    </ol>`;
  const earlier = entries.slice(EVENTS_UNFOLDED_MAX);
  return html`<aside id="events">
    <h2>Recent events <small>newest first, UTC</small></h2>
    ${entries.length > 0 ? list(entries.slice(0, EVENTS_UNFOLDED_MAX)) : html`<p class="quiet">None yet.</p>`}
    ${
      earlier.length > 0 &&
      html`<details id="earlier">
        <summary>${counted(earlier.length, "earlier event")}</summary>
        ${list(earlier)}
      </details>`
    }
    ${events.length > entries.length && html`<p class="quiet">${commandBox("castvote events")} shows more.</p>`}
  </aside>`;
}
