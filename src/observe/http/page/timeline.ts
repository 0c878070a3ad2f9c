import type { Recorded } from "../../history.js";
import { capitalized } from "../../../pure/words.js";
import { html, type Html } from "./html.js";
import { clusterLink } from "./query.js";

const EVENTS_SHOWN_MAX = 30;
/** Anyone can cause refusals, so they must not push the votes off the page. */
const REFUSALS_SHOWN_MAX = 5;
const LEVEL_WORDS: Readonly<Record<string, string>> = { warn: "Warning", error: "Error" };

function entry({ seq, time, level, cluster, message }: Recorded, now: string): Html {
  const day = time.slice(0, 10);
  const word = LEVEL_WORDS[level];
  const prefix = `Cluster "${cluster}": `;
  const text = message.startsWith(prefix) ? capitalized(message.slice(prefix.length)) : message;
  const link =
    cluster !== undefined &&
    html`<a id="event-${seq}" href="${clusterLink(cluster)}"><bdi>${cluster}</bdi></a>`;
  return html`<li class="${level}">
    <p class="when">
      <time datetime="${time}">${!now.startsWith(day) && `${day} `}${time.slice(11, 19)}</time>
      ${word !== undefined && html`<b>${word}</b>`} ${link}
    </p>
    <p>${text}</p>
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
  return html`<aside id="events">
    <h2>Recent events <small>newest first, UTC</small></h2>
    ${
      entries.length > 0
        ? html`<ol class="timeline">
            ${entries}
          </ol>`
        : html`<p class="quiet">None yet.</p>`
    }
    ${events.length > entries.length && html`<p class="quiet"><code>castvote events</code> shows more.</p>`}
  </aside>`;
}
