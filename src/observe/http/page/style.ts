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
.unknown { --level: var(--unknown); } .ok { --level: var(--ok); }
.bad { color: var(--down); }

.bar, main, #stale { padding-inline: max(1rem, 50% - 38rem); }
.bar {
  display: flex; flex-wrap: wrap; gap: 0.25rem 1.5rem; align-items: baseline; padding-block: 0.75rem;
  background: var(--card); border-bottom: 1px solid var(--line); color: var(--quiet); font-size: 0.875rem;
}
.bar b { color: var(--text); }
.bar nav { display: flex; gap: 1rem; margin-right: auto; }
main { display: grid; grid-template-columns: 1fr 21rem; gap: 1.5rem 2.5rem; align-items: start; padding-block: 1.75rem 3rem; }
.top { grid-column: 1 / -1; }
.back { margin-bottom: 1rem; }
.stack, .card, aside { display: grid; gap: 0.75rem; }
.card { padding: 1rem 1.25rem; background: var(--card); border: 1px solid var(--line); border-radius: 0.625rem; overflow: hidden; }
.card header, .rows p, .side > p { display: flex; flex-wrap: wrap; gap: 0.125rem 0.75rem; align-items: baseline; }
.card header small, .rows p small { margin-left: auto; }
.card header a { color: inherit; text-decoration-color: var(--edge); }

.state { color: var(--level); font-weight: 600; }
.sign {
  display: inline-block; flex: none; width: 1.5em; margin-right: 0.5em; border-radius: 50%; vertical-align: 0.1em;
  background: var(--level); color: var(--card); font: 700 0.75em/1.5 sans-serif; text-align: center;
}
.sign.down { border-radius: 20%; }
.verdict { display: flex; align-items: start; gap: 0.25rem; }
.verdict .sign { font-size: 1.375rem; }
.verdict p { margin-top: 0.25rem; }

.tiles { display: grid; grid-template-columns: repeat(4, 1fr); gap: 0.75rem; }
.tile, input, button { background: var(--card); border: 1px solid var(--line); border-radius: 0.625rem; color: inherit; font: inherit; }
.tile { display: grid; padding: 0.625rem 1.25rem; text-decoration: none; }
.tile b { font-size: 1.5rem; line-height: 1.3; }
.tile:hover, button:hover { border-color: var(--link); }
.tile[aria-current="true"] { border-color: var(--link); box-shadow: inset 0 0 0 2px var(--link); }
.zero, .zero .state { color: var(--quiet); font-weight: 400; }
.zero .sign { background: var(--edge); }
form { display: flex; gap: 0.75rem; }
input { flex: 1; padding: 0.5rem 1.25rem; }
button { flex: none; padding: 0.5rem 1.25rem; cursor: pointer; }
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
.findings { display: grid; gap: 0.5rem; font-size: 0.875rem; }
.findings li { display: grid; padding-left: 0.75rem; border-left: 2px solid var(--atRisk); }
.facts { display: grid; grid-template-columns: repeat(auto-fit, minmax(8rem, 1fr)); gap: 0.625rem 1rem; }
.facts:has(> :nth-child(5)) { grid-template-columns: repeat(auto-fit, minmax(max(8rem, 30%), 1fr)); }
dt { font-size: 0.8125rem; }
.rows { display: grid; gap: 0.75rem; }
.rows li { display: grid; gap: 0.375rem; padding-top: 0.75rem; border-top: 1px solid var(--line); }
.output { padding: 0.5rem 0.75rem; background: var(--well); border-radius: 0.375rem; }
samp { display: block; white-space: pre-wrap; }

aside h2 small { margin-left: 0.375rem; }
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
#stale:not([hidden]) ~ main :is(h1, .state) { text-decoration: line-through; }
#stale:not([hidden]) ~ main .sign { visibility: hidden; }

@media (max-width: 60rem) { main { grid-template-columns: 1fr; } }
@media (max-width: 36rem) {
  h1 { font-size: 1.3125rem; }
  #stale { font-size: 0.8125rem; }
  .verdict .sign { font-size: 1.125rem; }
  .tiles { grid-template-columns: 1fr 1fr; }
  .card, .tile, input { padding-inline: 0.875rem; }
  .card header small, .rows p small { flex-basis: 100%; }
}
`;
