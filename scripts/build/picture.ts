// Draws a terminal's screen, given on stdin with its colour codes, as SVG on stdout.
const [CELL_WIDTH, LINE_HEIGHT, MARGIN] = [8.4, 20, 16];
const COLOURS: Record<string, string> = { 31: "#ff7b72", 32: "#56d364", 33: "#e3b341" };
const [OUTPUT, TYPED] = ["#b1bac4", "#ffffff"];
// deno-lint-ignore no-control-regex
const CODE = /\x1b\[([\d;]*)m/;

/** Ordinary spaces would be run together. */
const escaped = (text: string) =>
  text.replace(/[&<>]/g, (mark) => `&#${mark.charCodeAt(0)};`).replaceAll(" ", "&#160;");

function draw(line: string, row: number): string {
  const plain = line.startsWith("$") ? TYPED : OUTPUT;
  const y = MARGIN + (row + 0.75) * LINE_HEIGHT;
  let [colour, column] = [plain, 0];
  return line.split(CODE).map((part, at) => {
    if (at % 2 === 1) colour = COLOURS[part.split(";").at(-1)!] ?? plain;
    if (at % 2 === 1 || part === "") return "";
    const x = Math.round(MARGIN + column * CELL_WIDTH);
    column += part.length;
    return `<text x="${x}" y="${y}" fill="${colour}">${escaped(part)}</text>`;
  }).join("");
}

const screen = await new Response(Deno.stdin.readable).text();
// The last prompt has nothing after it.
const lines = screen.trimEnd().split("\n").slice(0, -1);
const columns = Math.max(...lines.map((line) => line.replace(RegExp(CODE, "g"), "").length));
const width = Math.ceil(columns * CELL_WIDTH) + 2 * MARGIN;
const height = lines.length * LINE_HEIGHT + 2 * MARGIN;
console.log([
  `<svg xmlns="http://www.w3.org/2000/svg" width="${width}" viewBox="0 0 ${width} ${height}"`,
  `  font-family="ui-monospace, Menlo, Consolas, DejaVu Sans Mono, monospace" font-size="14">`,
  `  <rect width="100%" height="100%" rx="8" fill="#0d1117"/>`,
  ...lines.map(draw),
  "</svg>",
].join("\n"));
