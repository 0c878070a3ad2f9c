/** Runs in the browser. It fetches the page again and changes only what differs. */

const REFRESH_MS = 2000;
const ANSWER_MS_MAX = 5000;

export const SCRIPT: string = `
"use strict";
const byId = (id) => document.getElementById(id);
let timer;
let asking = false;

// Nodes are changed in place, which keeps the scroll position, a selection and typed text.
function morph(old, fresh) {
  if (old.isEqualNode(fresh)) return;
  if (old.nodeName !== fresh.nodeName) return old.replaceWith(fresh);
  if (old.nodeType !== Node.ELEMENT_NODE) return void (old.nodeValue = fresh.nodeValue);
  for (const name of old.getAttributeNames()) if (!fresh.hasAttribute(name)) old.removeAttribute(name);
  for (const { name, value } of fresh.attributes) if (old.getAttribute(name) !== value) old.setAttribute(name, value);
  const olds = [...old.childNodes];
  const freshes = [...fresh.childNodes];
  freshes.forEach((child, index) => (olds[index] ? morph(olds[index], child) : old.append(child)));
  for (const extra of olds.slice(freshes.length)) extra.remove();
}

function show(fresh) {
  const focused = document.activeElement;
  const focusedId = focused?.id;
  for (const id of ["content", "as-of"]) morph(byId(id), fresh.getElementById(id));
  if (focusedId && byId(focusedId)) byId(focusedId).focus({ preventScroll: true });
  else if (focusedId) focused.blur();
  document.title = fresh.title;
  byId("pulse").textContent = "Live";
  byId("stale").hidden = true;
}

function markStale(label, why) {
  const text = why + " What follows is from " + byId("as-of").textContent + " and may no longer be true.";
  if (byId("stale").textContent !== text) byId("stale").textContent = text;
  byId("stale").hidden = false;
  byId("pulse").textContent = label;
  document.title = label + " · castvote";
}

async function refresh() {
  clearTimeout(timer);
  if (document.hidden) return markStale("Paused", "Updates paused while this page was hidden.");
  if (asking) return;
  asking = true;
  try {
    const response = await fetch(location.href, { cache: "no-store", signal: AbortSignal.timeout(${ANSWER_MS_MAX}) });
    const fresh = new DOMParser().parseFromString(await response.text(), "text/html");
    if (response.ok && fresh.getElementById("as-of")) show(fresh);
    else markStale("No answer", "The reply was not the daemon's page (HTTP " + response.status + "). Still trying.");
  } catch {
    markStale("No answer", "The daemon does not answer. Check that it runs and can be reached.");
  }
  asking = false;
  timer = setTimeout(refresh, ${REFRESH_MS});
}

document.addEventListener("visibilitychange", refresh);
byId("pulse").textContent = "Live";
// A page that comes back from the browser's history may be old, so the first check is at once.
refresh();
`;
