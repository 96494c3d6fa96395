// The table in docs/performance.md.
import { ROOT } from "../../tests/support/scope.ts";
import { verdictTable } from "./results.ts";

const PAGE = `${ROOT}docs/performance.md`;
const FIGURES = /(?<=<!-- figures -->\n\n).*(?=\n<!-- end of figures -->)/s;

const published = (): string[] => FIGURES.exec(Deno.readTextFileSync(PAGE))![0].split("\n");

/** The sentence that says how and where the figures were taken. */
export const publishedHeading = (): string => published()[0];

/** A job's title is in the first of its rows alone. */
function byJob(rows: string[][]): Map<string, string[][]> {
  let title = "";
  return Map.groupBy(rows, ([first]) => title = first || title);
}

/** With `titles`, the other jobs' rows stay, and a job that is new takes its place among those. */
export function publish(heading: string, rows: string[][], titles?: string[]): void {
  if (titles) {
    const old = published().filter((line) => line.startsWith("|")).slice(2)
      .map((line) => line.split("|").slice(1, -1).map((cell) => cell.trim()));
    const jobs = new Map([...byJob(old), ...byJob(rows)]);
    rows = [...new Set([...titles, ...jobs.keys()])].flatMap((title) => jobs.get(title) ?? []);
  }
  const figures = `${heading}\n\n${verdictTable(rows)}`;
  Deno.writeTextFileSync(PAGE, Deno.readTextFileSync(PAGE).replace(FIGURES, () => figures));
}
