/** The frame around either page, and the policy that lets it load nothing else. */
import { createHash } from "node:crypto";
import type { Snapshot } from "../../snapshot/snapshot.js";
import { dateAndTime } from "../../snapshot/wording.js";
import { html, ownCode, type Content } from "./html.js";
import { SCRIPT } from "./script.js";
import { STYLE } from "./style.js";

function hashOf(code: string): string {
  return `'sha256-${createHash("sha256").update(code).digest("base64")}'`;
}

export const CONTENT_SECURITY_POLICY: string = [
  "default-src 'none'",
  `style-src ${hashOf(STYLE)}`,
  `script-src ${hashOf(SCRIPT)}`,
  "img-src data:",
  "connect-src 'self'",
  "form-action 'self'",
  "base-uri 'none'",
  "frame-ancestors 'none'",
].join("; ");

/** A phone has room for the time of day only. */
function asOf(time: string): Content {
  const [day = "", ...clock] = dateAndTime(time).split(" ");
  return [html`<span class="day">${day} </span>`, clock.join(" ")];
}

export interface PageParts {
  readonly role: Snapshot["role"];
  readonly title: string;
  readonly time: string;
  readonly top: Content;
  readonly body: Content;
  readonly events: Content;
}

export function pageDocument({ role, title, time, top, body, events }: PageParts): string {
  return html`<!doctype html>
    <html lang="en">
      <head>
        <meta charset="utf-8" />
        <meta name="viewport" content="width=device-width, initial-scale=1" />
        <title>${title} · castvote</title>
        <link rel="icon" href="data:," />
        ${ownCode("style", STYLE)}
      </head>
      <body>
        <p id="stale" role="alert" hidden></p>
        <header class="bar">
          <p><b>castvote</b> ${role}</p>
          <a href="#events">Events</a>
          <p><b id="pulse">Reload to update</b> · <time id="as-of">${asOf(time)}</time></p>
        </header>
        <main id="content">
          <div class="top">${top}</div>
          <div class="stack">${body}</div>
          ${events}
        </main>
        <footer><a href="status">JSON</a> <a href="metrics">Metrics</a></footer>
        <p id="copied" role="status"></p>
        ${ownCode("script", SCRIPT)}
      </body>
    </html>`.markup;
}
