/** System fonts only. Each level has a colour, and also a sign and a word. */
export const STYLE: string = `
:root {
  color-scheme: light dark;
  --page: #f5f6f8; --card: #fff; --well: #f5f6f8; --line: #d9dde3; --edge: #8b94a1;
  --text: #1a2029; --quiet: #566070; --link: #1d56b8; --vote: #edf3fd;
  --down: #b92525; --atRisk: #935700; --unknown: #566070; --ok: #19713f; --hold: #fdf5e3;
}
@media (prefers-color-scheme: dark) {
  :root {
    --page: #101318; --card: #191e26; --well: #13171d; --line: #2e3642; --edge: #697586;
    --text: #e5e9ef; --quiet: #9fabba; --link: #8db6fb; --vote: #18253b;
    --down: #ff8d87; --atRisk: #efb952; --unknown: #9fabba; --ok: #6bcf94; --hold: #2c2515;
  }
}
* { box-sizing: border-box; margin: 0; min-width: 0; }
body {
  background: var(--page); color: var(--text); overflow-wrap: anywhere; font-variant-numeric: tabular-nums;
  font: 0.9375rem/1.5 system-ui, "Segoe UI", Roboto, "Noto Sans", "Liberation Sans", sans-serif;
}
ul, ol { list-style: none; padding: 0; }
h1 { font-size: 1.625rem; line-height: 1.25; letter-spacing: -0.015em; }
h2 { font-size: 1.0625rem; }
h1, h2, b { font-weight: 600; }
a { color: var(--link); text-underline-offset: 0.2em; text-decoration-thickness: 1px; }
:focus-visible { outline: 2px solid var(--link); outline-offset: 2px; }
code, samp { font: 0.875rem/1.5 ui-monospace, "DejaVu Sans Mono", monospace; }
small { font-size: 0.8125rem; font-weight: 400; }
small, .quiet, dt { color: var(--quiet); }
.down { --level: var(--down); } .atRisk { --level: var(--atRisk); }
.warning { --level: var(--atRisk); }
.unknown { --level: var(--unknown); } .ok { --level: var(--ok); }
.bad { color: var(--down); }

.bar, main, footer, #stale { padding-inline: max(0.75rem, 50% - 38rem); }
.bar {
  display: flex; flex-wrap: wrap; gap: 0 1.25rem; align-items: baseline; padding-block: 0.625rem;
  background: var(--card); border-bottom: 1px solid var(--line); color: var(--quiet); font-size: 0.875rem;
}
.bar b { color: var(--text); }
.bar > :last-child { margin-left: auto; }
footer { display: flex; gap: 1.25rem; padding-bottom: 1.5rem; font-size: 0.875rem; }
main { display: grid; grid-template-columns: 1fr 21rem; gap: 1.125rem 2.5rem; align-items: start; padding-block: 1.5rem 1rem; }
.top { grid-column: 1 / -1; }
.top, .list { display: grid; gap: 0.375rem; }
.list:empty, .sides:not(:has(li)) { display: none; }
.back { font-size: 0.875rem; }
.stack, .card, .body, aside { display: grid; gap: 0.75rem; }
.card, .row { background: var(--card); border: 1px solid var(--line); border-radius: 0.625rem; overflow: hidden; }
.card { padding: 1rem 1.25rem; }
.hint { display: block; }
.rows p, .side > p, .more { display: flex; flex-wrap: wrap; gap: 0.125rem 0.75rem; align-items: baseline; }
.rows p > small { margin-left: auto; }
.more { justify-content: space-between; font-size: 0.875rem; }

summary { cursor: pointer; }
.row > summary {
  display: grid; grid-template-columns: auto 1fr auto auto; gap: 0.125rem 0.25rem; align-items: center;
  padding: 0.5rem 1.25rem; outline-offset: -2px; border-radius: 0.625rem;
}
.row > summary::-webkit-details-marker { display: none; }
.row > summary::after {
  content: ""; grid-area: 1 / 4; width: 0.45rem; height: 0.45rem; margin-left: 0.625rem;
  border: solid var(--edge); border-width: 0 2px 2px 0; rotate: -45deg;
}
.row[open] > summary::after { rotate: 45deg; }
.row > summary:hover h2 { color: var(--link); }
.row:not([open]) h2 { overflow: hidden; text-overflow: ellipsis; white-space: nowrap; }
.row.ok h2 { font-size: 0.9375rem; }
.row:not(.ok), .lead:not(.ok) { border-color: color-mix(in srgb, var(--level) 55%, var(--line)); }
.row[open]:not(.ok) > summary { padding-block: 0.75rem; }
.aside { white-space: nowrap; }
.aside small { margin-right: 0.5rem; }
.body { padding: 0 1.25rem 1rem; }
.headline { grid-column: 1 / -1; }
.row[open] .headline, .lead .headline { font-size: 1.25rem; font-weight: 600; line-height: 1.3; }
.pointer { overflow: hidden; text-overflow: ellipsis; white-space: nowrap; color: inherit; text-decoration-color: var(--edge); }
.pointer b { color: var(--level); }

.state { color: var(--level); font-weight: 600; }
.sign {
  display: inline-block; flex: none; width: 1.5em; margin-right: 0.5em; border-radius: 50%; vertical-align: 0.1em;
  background: var(--level); color: var(--card); font: 700 0.75em/1.5 sans-serif; text-align: center;
}
.sign.down { border-radius: 20%; }
.sign.warning { background: none; color: var(--level); box-shadow: inset 0 0 0 0.12em var(--level); }
.verdict { display: flex; align-items: start; gap: 0.25rem; }
.verdict .sign { font-size: 1.375rem; }

.controls, .tiles, form { display: flex; gap: 0.5rem; }
.controls, .tiles { flex-wrap: wrap; }
.tile, input, #find { padding: 0.375rem 0.75rem; background: var(--card); border: 1px solid var(--line); border-radius: 0.5rem; color: inherit; font: inherit; }
.tile { flex: auto; text-align: center; text-decoration: none; white-space: nowrap; }
.tile:hover, #find:hover { border-color: var(--link); }
.tile[aria-current="true"] { border-color: var(--link); box-shadow: inset 0 0 0 1px var(--link); }
.zero .state { color: var(--quiet); font-weight: 400; }
.zero .sign { background: var(--edge); }
form { flex: 1 1 14rem; }
input { flex: 1; font-size: 1rem; line-height: 1.4; }
button { flex: none; cursor: pointer; }
.live #find, body:not(.live) .copy { display: none; }
.pager { display: grid; grid-template-columns: 1fr auto 1fr; padding-top: 0.5rem; }
.pager > :last-child { text-align: right; }

.sides, .side ul { display: flex; flex-wrap: wrap; gap: 0.5rem; }
.sides { gap: 0.75rem; }
.side { flex: 1 1 15rem; padding: 0.625rem 0.75rem 0.75rem; background: var(--well); border: 1px solid var(--line); border-radius: 0.5rem; }
.side > p { justify-content: space-between; margin-bottom: 0.5rem; }
.holder, .next { border-color: var(--link); }
.holder { background: var(--vote); }
.holder > p b, .next > p b { color: var(--link); }
.next, .missing { border-style: dashed; }
.missing { background: none; border-color: var(--edge); }
.node { display: grid; align-content: start; min-width: 6.5rem; padding: 0.375rem 0.75rem; line-height: 1.35; background: var(--card); border: 1px solid var(--line); border-radius: 0.375rem; }
.absent { background: none; border: 1px dashed var(--edge); color: var(--quiet); }
.holds { padding: 0.5rem 0.75rem; background: var(--hold); border-radius: 0.5rem; }
.holds li { display: flex; justify-content: space-between; gap: 1rem; }
.holds b { flex: none; }
.findings { display: grid; gap: 0.75rem; }
.finding { display: grid; gap: 0.25rem; padding-left: 0.75rem; border-left: 3px solid var(--level); }
.is-warning { border-color: var(--atRisk); } .is-note { border-color: var(--edge); }
.evidence { color: var(--quiet); font-size: 0.8125rem; }
.outlook, .reason { color: var(--quiet); }
.command {
  display: inline-flex; align-items: stretch; max-width: 100%; margin-block: 1px;
  background: var(--well); border: 1px solid var(--line); border-radius: 0.375rem;
}
.command code { padding: 0.0625rem 0.375rem; white-space: pre-wrap; -webkit-user-select: all; user-select: all; }
.copy { position: relative; width: 1.875rem; padding: 0; background: none; border: 0; border-left: 1px solid var(--line); color: var(--link); }
.copy::before, .copy::after {
  content: ""; position: absolute; left: calc(50% - 6px); top: calc(50% - 7px); width: 7px; height: 8px;
  background: var(--well); border: 1.5px solid; border-radius: 2px;
}
.copy::after { translate: 3px 3px; }
.copy:hover { color: var(--text); }
#copied:not(:empty) {
  position: fixed; bottom: 1.5rem; left: 50%; translate: -50%; padding: 0.5rem 1rem;
  background: var(--text); color: var(--card); border-radius: 0.5rem;
}
.facts { display: grid; grid-template-columns: repeat(auto-fit, minmax(8rem, 1fr)); gap: 0.625rem 1rem; }
.facts:has(> :nth-child(5)) { grid-template-columns: repeat(auto-fit, minmax(max(8rem, 30%), 1fr)); }
dt { font-size: 0.8125rem; }
.rows { display: grid; gap: 0.75rem; }
.rows li { display: grid; gap: 0.375rem; padding-top: 0.75rem; border-top: 1px solid var(--line); }
.output { padding: 0.5rem 0.75rem; background: var(--well); border-radius: 0.375rem; }
samp { display: block; white-space: pre-wrap; }

aside h2 small { margin-left: 0.375rem; }
#earlier summary { margin-block: -0.75rem 0.75rem; color: var(--link); font-size: 0.875rem; }
.timeline { font-size: 0.875rem; }
.timeline li { position: relative; margin-left: 0.25rem; padding: 0 0 0.875rem 1.125rem; border-left: 1px solid var(--line); }
.timeline li::before { content: ""; position: absolute; left: -5px; top: 6px; width: 9px; height: 9px; border-radius: 50%; background: var(--level, var(--edge)); }
.warn { --level: var(--atRisk); } .error { --level: var(--down); }
.when { display: flex; gap: 0.625rem; color: var(--quiet); white-space: nowrap; }
.when b { color: var(--level); }
.when time, .when b { flex: none; }
.when a { overflow: hidden; text-overflow: ellipsis; }

#as-of { white-space: nowrap; }
#stale { position: sticky; top: 0; z-index: 1; padding-block: 0.875rem; background: var(--down); color: var(--card); font-weight: 600; }
#stale:not([hidden]) ~ main { filter: grayscale(1); opacity: 0.7; }
#stale:not([hidden]) ~ main :is(h1, .state, .headline) { text-decoration: line-through; }
#stale:not([hidden]) ~ main .sign { visibility: hidden; }

@media (max-width: 60rem) { main { grid-template-columns: 1fr; } }
@media (max-width: 36rem) {
  body { line-height: 1.4; }
  h1 { font-size: 1.0625rem; line-height: 1.35; }
  main { gap: 0.625rem; padding-top: 0.75rem; }
  aside { margin-top: 0.75rem; }
  .stack { gap: 0.625rem; }
  .bar { column-gap: 0.75rem; padding-block: 0.5rem; }
  .bar, #stale, .tile { font-size: 0.8125rem; }
  .day, .bar > a, .aside small { display: none; }
  .verdict .sign { font-size: 0.9375rem; }
  .tiles { flex: 1 1 100%; }
  .controls, .tiles { gap: 0.375rem; }
  .tile { padding-inline: 0.375rem; }
  .card, .body, .row > summary { padding-inline: 0.75rem; }
  .row[open] .headline, .lead .headline { font-size: 1.125rem; }
  .side { flex-basis: 8.5rem; padding: 0.5rem; }
  .rows p > small { flex-basis: 100%; }
}
`;
