import { diffStylesheet } from "../../read/diff/stylesheet";

export const stylesheet = `${diffStylesheet}
:root {
  color-scheme: light dark;
  --text: #1c2430; --muted: #5a6675; --page: #f6f7f9; --card: #ffffff; --panel: #f3f5f8; --border: #d3d9e0;
  --accent: #2554c7; --on-accent: #ffffff; --blue: #e4ecfd;
  --green: #e1f5e6; --on-green: #17602f; --red: #fdeaea; --on-red: #a02128; --amber: #fcf0d4; --on-amber: #7a5200;
}
@media (prefers-color-scheme: dark) {
  :root {
    --text: #e2e8f0; --muted: #9aa7b6; --page: #0c0f14; --card: #12161c; --panel: #1c222b; --border: #38414d;
    --accent: #8fb2ff; --on-accent: #0c0f14; --blue: #1a2947;
    --green: #152d1e; --on-green: #86dba0; --red: #351b1f; --on-red: #ffa3a8; --amber: #342a10; --on-amber: #e6b84f;
  }
}
* { box-sizing: border-box; }
body { margin: 0; font: 15px/1.5 system-ui, sans-serif; color: var(--text); background: var(--page); overflow-wrap: anywhere; }
a { color: var(--accent); text-decoration: none; }
a:hover, p a { text-decoration: underline; }
:focus-visible { outline: 2px solid var(--accent); outline-offset: 2px; border-radius: 4px; }
main:focus-visible { outline: 0; }
h1 { margin: 0; font-size: 24px; line-height: 1.25; letter-spacing: -0.01em; }
h2 { margin: 0; font-size: 15px; }
p { margin: 0; }
ol, ul { margin: 0; padding: 0; list-style: none; }
code, .value { font: 13px/1.6 ui-monospace, Menlo, Consolas, monospace; }
.value { white-space: pre-wrap; }
.muted, time { color: var(--muted); }
time { white-space: nowrap; font-variant-numeric: tabular-nums; }
.skip:not(:focus) { position: absolute; width: 1px; height: 1px; overflow: hidden; clip-path: inset(50%); }
.skip:focus { position: absolute; top: 8px; left: 8px; padding: 8px 12px; background: var(--card); }

body > header { background: var(--card); border-bottom: 1px solid var(--border); }
body > header > div, main, footer { max-width: 1040px; margin: 0 auto; padding: 10px 20px; }
main { display: grid; grid-template-columns: minmax(0, 1fr); gap: 16px; padding-block: 28px 8px; }
footer { padding-bottom: 32px; font-size: 13px; color: var(--muted); }
.brand { font-size: 16px; font-weight: 650; color: inherit; }
.row { display: flex; flex-wrap: wrap; align-items: center; gap: 6px 10px; }
.row > .end { margin-left: auto; }
.stack { display: grid; grid-template-columns: minmax(0, 1fr); gap: 8px; }
.links { gap: 6px 16px; font-size: 14px; }

input, select, button, .button {
  min-width: 0; min-height: 36px; padding: 6px 10px; font: inherit; font-size: 14px; color: inherit;
  background: var(--card); border: 1px solid var(--border); border-radius: 6px;
}
input[type="radio"], input[type="checkbox"] { width: 18px; height: 18px; min-height: 0; margin: 0; accent-color: var(--accent); }
button, .button { padding-inline: 14px; font-weight: 550; white-space: nowrap; cursor: pointer; }
button:hover, a.button:hover { border-color: var(--muted); text-decoration: none; }
::placeholder { color: var(--muted); }
.primary { color: var(--on-accent); background: var(--accent); border-color: var(--accent); }
.fields { display: flex; flex-wrap: wrap; align-items: end; gap: 10px; }
.fields > label { display: grid; flex: 1 1 140px; gap: 2px; font-size: 13px; color: var(--muted); }
.fields > label > * { width: 100%; height: 36px; color: var(--text); }
.find { flex-wrap: nowrap; gap: 6px; }
.find input { width: 130px; }
.find select { max-width: 160px; }

.sections { display: flex; gap: 2px; margin-left: 14px; font-size: 14px; }
.chips { display: flex; flex-wrap: wrap; gap: 6px; font-size: 14px; }
.sections a, .chips a { padding: 6px 12px; color: var(--muted); border-radius: 6px; }
.chips a { background: var(--card); border: 1px solid var(--border); border-radius: 18px; }
.sections a[aria-current] { font-weight: 600; color: var(--text); background: var(--panel); }
.chips a[aria-current] { font-weight: 600; color: var(--on-accent); background: var(--accent); border-color: var(--accent); }
.tabs { display: flex; gap: 4px; border-bottom: 1px solid var(--border); }
.tabs a { margin-bottom: -1px; padding: 8px 14px; color: var(--muted); border-bottom: 2px solid transparent; }
.tabs a[aria-current] { font-weight: 600; color: var(--text); border-color: var(--accent); }
.card { background: var(--card); border: 1px solid var(--border); border-radius: 8px; }
.card > li, .padded { padding: 14px 16px; }
.card > li + li { border-top: 1px solid var(--border); }
.empty { padding: 40px 16px; text-align: center; color: var(--muted); }
.notice { padding: 10px 14px; border-radius: 8px; color: var(--on-green); background: var(--green); }
.notice.warning { color: var(--on-amber); background: var(--amber); }
.notice a { color: inherit; text-decoration: underline; }
.title { color: inherit; }
.badge { padding: 1px 8px; font-size: 12px; font-weight: 600; border-radius: 10px; color: var(--on-amber); background: var(--amber); }
.badge.create, .badge.recover { color: var(--on-green); background: var(--green); }
.badge.update { color: var(--accent); background: var(--blue); }
.badge.delete, .badge.softDelete { color: var(--on-red); background: var(--red); }
.badge.baseline, .badge.snapshot, .badge.tag { color: var(--muted); background: var(--panel); box-shadow: inset 0 0 0 1px var(--border); }
.records { display: grid; gap: 8px; font-size: 14px; }
.records > li { display: grid; grid-template-columns: 80px minmax(0, 1fr); align-items: baseline; gap: 10px; }
.records > li > div { display: grid; justify-items: start; gap: 3px; }
.records .badge { padding-inline: 0; text-align: center; }
.records .rest { grid-column: 2; }
.record { font-weight: 550; }
.record .muted { margin-right: 2px; font-weight: 400; }
.kind { display: block; font-size: 14px; font-weight: 500; letter-spacing: 0; color: var(--muted); }
.values { display: flex; flex-wrap: wrap; gap: 0 18px; font-size: 14px; }

.timeline > li { display: grid; grid-template-columns: auto minmax(0, 1fr); gap: 14px; }
.pick { display: flex; align-items: start; gap: 4px; }
.pick label { display: grid; justify-items: center; gap: 2px; padding: 3px 4px; font-size: 11px; color: var(--muted); }
.changes { display: grid; grid-template-columns: minmax(90px, max-content) minmax(0, 1fr); gap: 4px 14px; width: 100%; margin: 0; font-size: 14px; align-items: baseline; }
.changes dt { max-width: 240px; color: var(--muted); }
.changes dd { margin: 0; }
.changes del, .changes ins { padding: 1px 4px; border-radius: 3px; text-decoration: none; }
.changes del { background: var(--red); }
.changes ins { background: var(--green); }

@media (min-width: 641px) {
  .sides { display: grid; grid-template-columns: 1fr 1fr; }
  .sides > li { align-content: start; }
  .sides > li + li { border-top: 0; border-left: 1px solid var(--border); }
}

table.card { width: 100%; border-spacing: 0; font-size: 14px; }
table.card :is(th, td) { padding: 9px 16px; text-align: left; vertical-align: baseline; }
table.card thead th { font-size: 13px; font-weight: 550; color: var(--muted); }
table.card tr + tr > *, table.card thead + tbody tr > * { border-top: 1px solid var(--border); }
table.card tbody th { width: 18%; font-weight: 600; }
table.card .short { overflow-wrap: break-word; }
.tv-diff { border-radius: 8px; }

@media (max-width: 640px) {
  body > header > div, main, footer { padding-inline: 12px; }
  main { padding-top: 18px; }
  input, select, button, .button, .fields > label > * { min-height: 44px; font-size: 16px; }
  .button { padding-block: 9px; }
  .links a { padding-block: 6px; }
  .row > .end { margin-left: 0; }
  .find { flex: 1 1 100%; min-width: 0; }
  [method="post"] .fields > label { flex-basis: 100%; }
  .find input { flex: 1; }
  .card > li, .padded { padding: 12px; }
  .timeline > li { gap: 8px; }
  .records > li { grid-template-columns: 72px minmax(0, 1fr); gap: 8px; }
  .sections { margin-left: auto; }
  .pick { flex-direction: column; align-items: center; }
  .changes { grid-template-columns: minmax(0, 1fr); gap: 0; }
  .changes dd + dt { margin-top: 4px; }
  table.card thead { display: none; }
  table.card tr { display: flex; flex-wrap: wrap; gap: 2px 10px; padding: 10px 12px; }
  table.card tr + tr { border-top: 1px solid var(--border); }
  table.card tbody tr > :is(th, td):nth-child(n) { padding: 0; border: 0; }
  table.card tbody th, table.card td:not(.short) { width: 100%; }
  .tv-diff-side-by-side .tv-diff-number-column { width: 0; }
  .tv-diff-side-by-side td.tv-diff-number { padding: 0; font-size: 0; }
}
`;
