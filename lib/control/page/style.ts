export const STYLE = `
:root {
  color-scheme: light dark;
  --page: #f3f4f6; --card: #fff; --ink: #1b1f24; --quiet: #59616c; --line: #d5d9df;
  --accent: #0b5fcc; --on-accent: #fff; --chosen: #e3eefc; --up: #b45309; --bad: #b91c1c;
}
@media (prefers-color-scheme: dark) {
  :root {
    --page: #101317; --card: #1a1e24; --ink: #e6e9ed; --quiet: #9aa4b1; --line: #363d47;
    --accent: #6cb0ff; --on-accent: #0b1320; --chosen: #1e3048; --up: #f5b04c; --bad: #ff8f8f;
  }
}
* { box-sizing: border-box; }
[hidden] { display: none !important; }
body { margin: 0 auto; padding: 0 16px 16px; max-width: 1400px; background: var(--page);
  color: var(--ink); font: 14px/1.45 system-ui, sans-serif; }
h1, h2, h3, h4, p, ul, pre { margin: 0; padding: 0; list-style: none; }
h1 { font-size: 20px; }
h2 { font-size: 17px; overflow-wrap: anywhere; }
h3, h4 { font-size: 14px; }
code, pre, td, #entries, #faults input, #add input { font: 12.5px/1.5 ui-monospace, monospace; }
code, pre, h4 { white-space: pre-wrap; overflow-wrap: anywhere; }
header { display: flex; gap: 16px; align-items: baseline; padding: 12px 0; position: sticky;
  top: 0; background: var(--page); }
#link, #problem, .bad { color: var(--bad); }
#app { display: grid; grid-template-columns: 220px minmax(0, 1fr); gap: 12px; align-items: start; }
main, #inspector { display: grid; grid-template-columns: minmax(0, 5fr) minmax(0, 4fr); gap: 12px; }
#inspector { grid-template-columns: minmax(0, 2fr) minmax(0, 3fr); }
nav, nav ul, #create, #faults, #detail, .card:not(.row) { display: grid; gap: 8px;
  align-content: start; grid-auto-rows: max-content; grid-template-columns: minmax(0, 1fr); }
.card { background: var(--card); border: 1px solid var(--line); border-radius: 8px; padding: 12px; }
.wide { grid-column: 1 / -1; }
.row { display: flex; flex-wrap: wrap; gap: 8px 10px; align-items: center; }
.grow { flex: 1; min-width: 80px; }
.end { text-align: right; }
.quiet { color: var(--quiet); font-weight: normal; }
.scroll { max-height: 340px; overflow: auto; }
button, input, select { font: inherit; color: inherit; background: var(--card); padding: 4px 10px;
  border: 1px solid var(--quiet); border-radius: 6px; }
button, summary { cursor: pointer; }
button:disabled { opacity: .5; cursor: default; }
button.main { background: var(--accent); border-color: var(--accent); color: var(--on-accent); }
:focus-visible { outline: 2px solid var(--accent); outline-offset: 1px; }
#create input { width: 100%; }
#faults label { display: flex; gap: 10px; align-items: center; }
#faults span { width: 24%; overflow-wrap: anywhere; }
li button { width: 100%; text-align: left; border-color: var(--line); }
li button[aria-current="true"] { background: var(--chosen); border-color: var(--accent); }
#forwards button > * { display: block; overflow-wrap: anywhere; }
#entries button { display: flex; gap: 10px; border-color: transparent; outline-offset: -2px;
  white-space: nowrap; }
#entries span:last-child { min-width: 7ch; text-align: right; }
#entries .grow { overflow: hidden; text-overflow: ellipsis; }
#detail pre { background: var(--page); padding: 6px 8px; border-radius: 6px; }
#detail pre.hex { white-space: pre; overflow-x: auto; font-size: 11px; }
table { width: 100%; border-collapse: collapse; }
th { text-align: left; color: var(--quiet); font-weight: normal; }
td { padding: 3px 0; }
tbody td { border-top: 1px solid var(--line); }
td button { padding: 0 8px; margin-right: 3px; }
svg { width: 100%; height: 110px; }
polyline, .grid { fill: none; stroke: currentColor; stroke-width: 2; vector-effect: non-scaling-stroke; }
.grid { color: var(--line); stroke-width: 1; }
.up { color: var(--up); stroke-dasharray: 5 3; }
.down { color: var(--accent); }
.legend .up::before, .legend .down::before { content: ""; display: inline-block; width: 18px;
  margin: 0 6px 4px 0; border-top: 2px solid; }
.legend .up::before { border-top-style: dashed; }
@media (max-width: 900px) { #app, main, #inspector { grid-template-columns: minmax(0, 1fr); } }
`;
