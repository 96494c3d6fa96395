// deno task bench [--rounds N] [--placement P] [--baseline EXECUTABLE] [--write] [PATTERN]
// Runs the jobs whose titles match. --write puts their rows into the table of the docs.
import { parseArgs } from "@std/cli/parse-args";
import { cpus } from "node:os";
import { resolve } from "node:path";
import { NETREX, ROOT, type Scope } from "../../tests/support/scope.ts";
import type { Contender, Job, Sample } from "./job.ts";
import { JOBS } from "./jobs.ts";
import { arrange, CORES, PlacedScope, type Placement, type Setting } from "./placement.ts";
import { BASELINE, type Result, sampleTable, verdictTable } from "./results.ts";
import { buildLoadGenerator } from "./rig.ts";

interface Arguments {
  rounds: string;
  placement?: string;
  baseline?: string;
  only?: string;
  write: boolean;
  _: string[];
}

const args: Arguments = parseArgs(Deno.args, {
  string: ["rounds", "placement", "baseline", "only", "_"],
  boolean: ["write"],
  default: { rounds: "3" },
});
const rounds = Number(args.rounds);
const jobs = JOBS.filter(({ title }) => new RegExp(args._[0] ?? "", "i").test(title));
const isPartial = args._.length > 0 || args.placement || args.baseline || args.only;
const isPlacement = /^(shared|own|free)$/.test(args.placement ?? "free");
if (!(rounds >= 1) || jobs.length === 0 || !isPlacement || (args.write && isPartial)) {
  console.error(
    "usage: deno task bench [--rounds N] --write\n" +
      "       deno task bench [--rounds N] [--placement shared|own|free] [--baseline EXECUTABLE]\n" +
      "                       [--only CONTENDERS] [PATTERN that matches a job]",
  );
  Deno.exit(2);
}

/** A runtime that compiles as it goes needs this long, when it has only part of a core. */
const WARM_UP_MS = 2_000;

function placementsOf(job: Job): Placement[] {
  if (job.unpinned) return ["free"];
  if (args.placement) return [args.placement as Placement];
  return CORES.length > 1 ? ["shared", "own"] : ["shared"];
}

/** The job's own contenders, and its netrex once more as the other build. */
function contendersOf(job: Job, placement: Placement): [string, Contender, Setting][] {
  const all = Object.entries(job.contenders).map(([name, start]): [string, Contender, Setting] => [
    name,
    start,
    { placement, executable: NETREX },
  ]);
  if (args.baseline && job.contenders.netrex) {
    all.push([BASELINE, job.contenders.netrex, { placement, executable: resolve(args.baseline) }]);
  }
  return all.filter(([name]) => new RegExp(args.only ?? "", "i").test(name));
}

/** Contenders take turns in each round, so that a slow spell of the machine falls on them all. */
async function run(job: Job, placement: Placement): Promise<Result> {
  const scopes: Scope[] = [];
  const samplers: [string, Setting, () => Promise<Sample>][] = [];
  const samples: Record<string, Sample[]> = {};
  try {
    for (const [name, start, setting] of contendersOf(job, placement)) {
      arrange(setting);
      scopes.push(new PlacedScope());
      samplers.push([name, setting, await start(scopes.at(-1)!)]);
      samples[name] = [];
    }
    for (const [name, setting, sampler] of job.cold ? [] : samplers) {
      if (job.warms && !job.warms.includes(name) && name !== BASELINE) continue;
      arrange(setting);
      const warmAt = performance.now() + (job.warms ? job.warmUp ?? WARM_UP_MS : 0);
      do await sampler(); while (performance.now() < warmAt);
    }
    for (let round = 0; round < (job.once ? 1 : rounds); round++) {
      for (const [name, setting, sampler] of samplers) {
        arrange(setting);
        samples[name].push(await sampler());
      }
    }
    return { job, placement, samples };
  } finally {
    for (const scope of scopes) await scope.dispose();
  }
}

await buildLoadGenerator();
const results: Result[] = [];
for (const job of jobs) {
  const started = performance.now();
  try {
    for (const placement of placementsOf(job)) results.push(await run(job, placement));
    console.error(`${Math.round((performance.now() - started) / 1000)} s: ${job.title}`);
  } catch (error) {
    console.error(`FAILED: ${job.title}:`, error);
    Deno.exitCode = 1;
  }
}

const machine = `${cpus().length} cores of ${cpus()[0].model.trim()}, Linux ${
  Deno.osRelease().split("-")[0]
}`;
const report = `Medians of ${rounds} rounds on ${machine}, Deno ${Deno.version.deno}.\n\n` +
  verdictTable(results);
console.log(`${sampleTable(results)}\n${report}`);

if (args.write) {
  const page = `${ROOT}docs/performance.md`;
  const figures = /(?<=<!-- figures -->\n\n).*(?=\n<!-- end of figures -->)/s;
  Deno.writeTextFileSync(page, Deno.readTextFileSync(page).replace(figures, () => report));
}
