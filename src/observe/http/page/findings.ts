/** Findings, with the commands of their remedies ready to copy. */
import type { Finding, Health } from "../../snapshot/snapshot.js";
import { gradeOf } from "../../snapshot/grade.js";
import { isTold } from "../../snapshot/wording.js";
import { html, type Content, type Html } from "./html.js";
import { atMost, headlineOf } from "./parts.js";

const FINDINGS_SHOWN_MAX = 16;
const EVIDENCE_SHOWN_MAX = 8;

const SEVERITY_WORDS = { critical: false, warning: "Warning: ", note: "Note: " } as const;

export function commandBox(command: string): Html {
  const button = html`<button class="copy" aria-label="Copy ${command}" title="Copy"></button>`;
  return html`<span class="command" data-key="${command}"><code>${command}</code>${button}</span>`;
}

/** Only for a remedy: a backtick anywhere else may be a peer's. A stray one marks nothing. */
export function withCommands(remedy: string): Content {
  const pieces = remedy.split("`");
  if (pieces.length % 2 === 0) return remedy;
  return pieces.map((piece, index) => (index % 2 === 1 ? commandBox(piece) : piece));
}

function findingItem({ code, severity, problem, remedy, evidence }: Finding): Html {
  const seen = atMost(EVIDENCE_SHOWN_MAX, evidence, (line) => html`<li>${line}</li>`);
  return html`<li class="finding is-${severity}" data-key="${code}">
    <p class="problem">${SEVERITY_WORDS[severity]}${problem}</p>
    ${remedy !== "" && html`<p class="remedy"><b>To do:</b> ${withCommands(remedy)}</p>`}
    ${
      evidence.length > 0 &&
      html`<ul class="evidence" aria-label="Evidence">
        ${seen}
      </ul>`
    }
  </li>`;
}

export function findingList(findings: readonly Finding[]): Content {
  const items = atMost(FINDINGS_SHOWN_MAX, findings, findingItem);
  return (
    findings.length > 0 &&
    html`<ul class="findings">
      ${items}
    </ul>`
  );
}

/** What follows a headline: the findings, and then what they mean for quorum. */
export function diagnosis({ headline, summary, findings }: Health): Content {
  return [
    findingList(findings),
    headline !== undefined && !isTold(summary, findings) && html`<p class="outlook">${summary}</p>`,
  ];
}

/** The top of a page about one cluster or node. */
export function diagnosisCard(health: Health, now: string): Html {
  return html`<section class="card lead ${gradeOf(health)}">
    ${headlineOf(health, now)} ${diagnosis(health)}
  </section>`;
}
