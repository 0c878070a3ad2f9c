/** The frame around either page, and the policy that lets it load nothing else. */
import { createHash } from "node:crypto";
import type { Snapshot } from "../../snapshot/snapshot.js";
import { html, ownCode, type Content } from "./html.js";
import { dateAndTime } from "./parts.js";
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
          <nav>
            <a href="#events">Events</a> <a href="status">JSON</a> <a href="metrics">Metrics</a>
          </nav>
          <p><b id="pulse">Reload to update</b> · <time id="as-of">${dateAndTime(time)}</time></p>
        </header>
        <main id="content">
          <div class="top">${top}</div>
          <div class="stack">${body}</div>
          ${events}
        </main>
        ${ownCode("script", SCRIPT)}
      </body>
    </html>`.markup;
}
