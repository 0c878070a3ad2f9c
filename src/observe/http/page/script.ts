/** Runs in the browser. It keeps the page fresh, filters as one types, and copies commands. */
import { MORPH } from "./script-morph.js";

const REFRESH_MS = 2000;
const ANSWER_MS_MAX = 5000;
const TYPING_PAUSE_MS = 200;
const COPIED_SHOWN_MS = 2500;

export const SCRIPT: string = `
"use strict";
const byId = (id) => document.getElementById(id);
let timer;
let asking = false;
let copiedTimer;
${MORPH}
function show(fresh) {
  const focused = document.activeElement;
  for (const id of ["content", "as-of"]) morph(byId(id), fresh.getElementById(id));
  if (focused !== document.activeElement) focused.focus({ preventScroll: true });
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
  const asked = location.search;
  try {
    const response = await fetch(location.href, { cache: "no-store", signal: AbortSignal.timeout(${ANSWER_MS_MAX}) });
    const fresh = new DOMParser().parseFromString(await response.text(), "text/html");
    if (response.ok && fresh.getElementById("as-of")) show(fresh);
    else markStale("No answer", "The reply was not the daemon's page (HTTP " + response.status + "). Still trying.");
  } catch {
    markStale("No answer", "The daemon does not answer. Check that it runs and can be reached.");
  }
  asking = false;
  timer = setTimeout(refresh, asked === location.search ? ${REFRESH_MS} : ${TYPING_PAUSE_MS});
}

function filter(form) {
  const wanted = [...new FormData(form)].filter(([, value]) => value !== "");
  history.replaceState(null, "", "?" + new URLSearchParams(wanted));
  clearTimeout(timer);
  timer = setTimeout(refresh, ${TYPING_PAUSE_MS});
}

// Over plain http there is no navigator.clipboard, but the selection can still be copied.
async function copy(code) {
  getSelection().selectAllChildren(code);
  let done = true;
  try {
    await navigator.clipboard.writeText(code.textContent);
  } catch {
    done = document.execCommand("copy");
  }
  byId("copied").textContent = done ? "Copied" : "The browser would not copy. The command is selected.";
  clearTimeout(copiedTimer);
  copiedTimer = setTimeout(() => (byId("copied").textContent = ""), ${COPIED_SHOWN_MS});
}

document.addEventListener("input", ({ target }) => filter(target.form));
document.addEventListener("click", ({ target }) => target.matches(".copy") && copy(target.previousSibling));
document.addEventListener("visibilitychange", refresh);
document.body.classList.add("live");
byId("pulse").textContent = "Live";
// A page that comes back from the browser's history may be old, so the first check is at once.
refresh();
`;
