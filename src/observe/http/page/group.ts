/** A group of arbitrators: who the owner is, and how the members and etcd are. */
import { capitalized } from "../../../pure/words.js";
import type { Grade } from "../../snapshot/grade.js";
import {
  endpointEntries,
  etcdInWords,
  memberEntries,
  ownerInWords,
  survivalInWords,
  type Entry,
} from "../../snapshot/group-wording.js";
import { arbitrates, type GroupSnapshot } from "../../snapshot/group.js";
import { commandBox } from "./findings.js";
import { html, type Content, type Html } from "./html.js";
import { atMost, row, state } from "./parts.js";

const ENTRIES_SHOWN_MAX = 16;

function entryList(entries: readonly Entry[]): Html {
  const items = atMost(
    ENTRIES_SHOWN_MAX,
    entries,
    (entry) =>
      html`<li class="node" data-key="${entry.name}">
        <b><bdi>${entry.name}</bdi></b>
        ${state(entry.grade, capitalized(entry.state))}
        <small>${entry.details.join(" · ")}</small>
      </li>`,
  );
  return html`<ul>
    ${items}
  </ul>`;
}

function standingOf({ owner, survivesLoss }: GroupSnapshot, own: Grade): [Grade, string] {
  if (owner === null) return [own === "down" ? "down" : "unknown", "No owner"];
  if (survivesLoss === false) return ["atRisk", "Cannot lose a host"];
  return survivesLoss ? ["ok", "Can lose a host"] : ["unknown", "Not known"];
}

/** `own` is the grade of this member. On a sound owner the row is closed, since clusters matter more. */
export function groupRow(group: GroupSnapshot | undefined, own: Grade, now: string): Content {
  if (group === undefined) return false;
  const [grade, label] = standingOf(group, own);
  return row({
    id: "group",
    grade,
    open: grade !== "ok" || own !== "ok" || !arbitrates(group),
    title: html`<em>The group</em>`,
    aside: html`<b class="state">${label}</b>`,
    headline: false,
    body: html`<p>${ownerInWords(group, now)} ${survivalInWords(group) ?? ""}</p>
      <div class="side" id="members">
        <p><b>Members</b></p>
        ${entryList(memberEntries(group))}
      </div>
      <div class="side" id="etcd">
        <p><b>etcd</b> <small>${etcdInWords(group)}</small></p>
        ${entryList(endpointEntries(group))}
      </div>`,
  });
}

/** The top of the page on a member that is not the owner, which can vouch for no cluster. */
export function standbyVerdict({ owner }: GroupSnapshot, own: Grade): [Grade, string] {
  if (owner === null)
    return [
      own,
      own === "unknown" ? "The group is choosing an owner" : "This member knows of no owner",
    ];
  return [
    own,
    own === "ok"
      ? `Standby; the owner is ${owner}`
      : `The group needs attention; the owner is ${owner}`,
  ];
}

export function standbyHint({ owner }: GroupSnapshot): Html {
  return html`<p class="hint">
    Only the owner knows the clusters, so this page says nothing of them.
    ${
      owner !== null &&
      html`Open the page of <bdi>${owner}</bdi>, or run ${commandBox("castvote status")} on any
        member.`
    }
  </p>`;
}
