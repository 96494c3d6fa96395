// From samples to medians, ratios and tables.
import type { Goal, Job, Sample } from "./job.ts";
import type { Placement } from "./placement.ts";

export const BASELINE = "baseline";

/** The name under which a contender's first two seconds are kept. */
export const earlyOf = (contender: string) => `${contender}, first 2 s`;

const subjectOf = ({ of = "netrex", early }: Goal) => early ? earlyOf(of) : of;

export interface Result {
  readonly job: Job;
  readonly placement: Placement;
  readonly samples: Record<string, Sample[]>;
}

function sorted({ samples }: Result, contender: string, metric: number): number[] {
  return (samples[contender] ?? []).map((sample) => sample[metric]).sort((a, b) => a - b);
}

const median = (values: number[]) =>
  (values[values.length - 1 >> 1] + values[values.length >> 1]) / 2;

const figure = (value: number): string => Number(value.toPrecision(3)).toLocaleString("en");

/** A median, or a ratio of two. It is not finite if a contender was left out. */
function valueOf(result: Result, goal: Goal): number {
  const { metric = 0, against } = goal;
  return median(sorted(result, subjectOf(goal), metric)) /
    (against ? median(sorted(result, against, metric)) : 1);
}

/** Which metric is CPU for each unit of work, or -1. */
const cpuMetricOf = (job: Job) => job.metrics.findIndex(({ unit }) => unit.startsWith("CPU"));

/** In bold if it misses its goal, and with the ratio of CPU time beside a ratio of rates. */
function cell(result: Result | undefined, goal: Goal): string {
  const value = result ? valueOf(result, goal) : NaN;
  if (!result || !Number.isFinite(value)) return "";
  const { metric = 0, against, bound } = goal;
  const higher = result.job.metrics[metric].better === "higher";
  const misses = bound !== undefined && (higher ? value < bound : value > bound);
  const text = figure(value) + (against ? "×" : "");
  const cpuMetric = cpuMetricOf(result.job);
  const cpu = against && metric === 0 && cpuMetric > 0
    ? valueOf(result, { ...goal, metric: cpuMetric })
    : NaN;
  return (misses ? `**${text}**` : text) + (Number.isFinite(cpu) ? ` (${cpu.toFixed(2)})` : "");
}

function table(rows: string[][]): string {
  const widths = rows[0].map((_, column) => Math.max(...rows.map((row) => row[column].length), 3));
  const line = (row: string[]) =>
    `| ${row.map((cell, column) => cell.padEnd(widths[column])).join(" | ")} |\n`;
  return [rows[0], widths.map((width) => "-".repeat(width)), ...rows.slice(1)].map(line).join("");
}

function rowsOf(job: Job, results: Result[], more: Goal[]): string[][] {
  const own = results.find(({ placement }) => placement === "own");
  const other = results.find((result) => result !== own);
  const isShownBeside = ({ metric = 0, against, bound }: Goal) =>
    metric > 0 && metric === cpuMetricOf(job) && against && bound === undefined;
  return [...job.goals.filter((goal) => !isShownBeside(goal)), ...more]
    .filter((goal) => cell(own, goal) || cell(other, goal))
    .map((goal: Goal, at) => {
      const { metric = 0, against, bound } = goal;
      const of = subjectOf(goal).replace(/^netrex(, )?/, "");
      const { unit, better } = job.metrics[metric];
      return [
        at === 0 ? job.title : "",
        (of && `${of}: `) + unit + (against ? `, to ${against}` : ""),
        bound === undefined ? "" : `${better === "higher" ? "≥" : "≤"} ${bound}`,
        cell(other, goal),
        other?.placement === "free" ? "not pinned" : cell(own, goal),
      ];
    });
}

export function verdictRows(results: Result[], withBaseline: boolean): string[][] {
  const more = [{ against: BASELINE }, { early: true, against: earlyOf(BASELINE) }];
  return [...Map.groupBy(results, ({ job }) => job)]
    .flatMap(([job, results]) => rowsOf(job, results, withBaseline ? more : []));
}

export function verdictTable(rows: string[][]): string {
  return table([["Job", "Measure", "Goal", "Shared core", "Own core"], ...rows]);
}

export function sampleTable(results: Result[]): string {
  const rows = results.flatMap((result) =>
    Object.keys(result.samples).map((contender, at) => [
      at === 0 ? `${result.job.title} (${result.placement})` : "",
      contender,
      result.job.metrics.flatMap(({ unit }, metric) => {
        const values = sorted(result, contender, metric);
        const spread = `${figure(values[0])} to ${figure(values.at(-1)!)}`;
        return values.at(-1) ? [`${figure(median(values))} ${unit} (${spread})`] : [];
      }).join("; "),
    ])
  );
  return table([["Job", "Contender", "Median (lowest to highest)"], ...rows]);
}
