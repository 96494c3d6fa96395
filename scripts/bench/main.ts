// deno task bench [--rounds N] [--placement P] [--baseline EXECUTABLE] [--write] [PATTERN]
// Runs the jobs whose titles match. --write puts their rows into the table of the docs.
import { parseArgs } from "@std/cli/parse-args";
import { cpus } from "node:os";
import { resolve } from "node:path";
import { causeOf } from "../../lib/base/errors.ts";
import { NETREX, type Scope } from "../../tests/support/scope.ts";
import type { Contender, Job, Sample } from "./job.ts";
import { JOBS } from "./jobs.ts";
import { enterNamespace } from "./network.ts";
import { publish, publishedHeading } from "./page.ts";
import { arrange, CORES, PlacedScope, type Placement, type Setting } from "./placement.ts";
import {
  BASELINE,
  earlyOf,
  type Result,
  sampleTable,
  verdictRows,
  verdictTable,
} from "./results.ts";
import { afresh, buildLoadGenerator, outputOf } from "./rig.ts";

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
const leavesGaps = args.placement || args.only;
const isPlacement = /^(shared|own|free)$/.test(args.placement ?? "free");
if (!(rounds >= 1) || jobs.length === 0 || !isPlacement || (args.write && leavesGaps)) {
  console.error(
    "usage: deno task bench [--rounds N] [--baseline EXECUTABLE] [PATTERN that matches a job]\n" +
      "                       [--write | --placement shared|own|free --only CONTENDERS]",
  );
  Deno.exit(2);
}

const machine = `${cpus().length} cores of ${cpus()[0].model.trim()}, Linux ${
  Deno.osRelease().split("-")[0]
}`;
const heading = `Medians of ${rounds} rounds on ${machine}, Deno ${Deno.version.deno}.`;
const isPartial = args._.length > 0;
if (args.write && isPartial && heading !== publishedHeading()) {
  console.error(`cannot write some rows alone, since the others are: ${publishedHeading()}`);
  Deno.exit(2);
}

const EARLY_MS = 2_000;
/** A runtime that compiles as it goes needs this long, when it has only part of a core. */
const WARM_UP_MS = 2_000;

function placementsOf(job: Job): Placement[] {
  if (job.unpinned) return ["free"];
  if (args.placement) return [args.placement as Placement];
  return CORES.length > 1 && !job.sharedOnly ? ["shared", "own"] : ["shared"];
}

/** The job's own contenders, and its netrex once more as the other build, in one placement. */
function contendersOf(job: Job, placement: Placement): [string, Contender, Setting][] {
  const all = Object.entries(job.contenders).map(([name, start]): [string, Contender, Setting] => [
    name,
    start,
    { placement, executable: NETREX },
  ]);
  if (args.baseline && job.contenders.netrex && placement === placementsOf(job)[0]) {
    all.push([BASELINE, job.contenders.netrex, { placement, executable: resolve(args.baseline) }]);
  }
  return all.filter(([name]) => new RegExp(args.only ?? "", "i").test(name));
}

/** Gives the mean of the samples of the first two seconds. */
async function warmUp(sampler: () => Promise<Sample>, ms: number): Promise<Sample> {
  const started = performance.now();
  const early: Sample[] = [];
  for (let elapsed = 0; elapsed <= ms; elapsed = performance.now() - started) {
    const sample = await sampler();
    if (elapsed < EARLY_MS) early.push(sample);
  }
  return early[0].map((_, at) => early.reduce((sum, sample) => sum + sample[at], 0) / early.length);
}

/** Contenders take turns in each round, so that a slow spell of the machine falls on them all. */
async function run(job: Job, placement: Placement): Promise<Result> {
  const scopes: Scope[] = [];
  const samplers = new Map<string, () => Promise<Sample>>();
  const samples: Record<string, Sample[]> = {};
  const contenders = new Set(contendersOf(job, placement));

  async function inTurn(step: (name: string, start: Contender) => Promise<void>): Promise<void> {
    for (const contender of contenders) {
      const [name, start, setting] = contender;
      arrange(setting);
      try {
        await step(name, start);
      } catch (error) {
        if (name !== BASELINE) throw error;
        // An older build lacks what some jobs need.
        console.error(`no baseline: ${job.title}: ${causeOf(error).slice(0, 200).trim()}`);
        contenders.delete(contender);
      }
    }
  }

  try {
    await inTurn(async (name, start) => {
      scopes.push(new PlacedScope());
      samplers.set(name, await start(scopes.at(-1)!));
    });
    await inTurn(async (name) => {
      if (job.cold || (job.warms && !job.warms.includes(name) && name !== BASELINE)) return;
      const ms = job.warms ? job.warmUp ?? WARM_UP_MS : 0;
      const early = await warmUp(samplers.get(name)!, ms);
      if (ms >= EARLY_MS) samples[earlyOf(name)] = [early];
    });
    for (let round = 0; round < (job.once ? 1 : rounds); round++) {
      await inTurn(async (name) => {
        const sample = await samplers.get(name)!();
        (samples[name] ??= []).push(sample);
      });
    }
    return { job, placement, samples };
  } finally {
    for (const scope of scopes) await scope.dispose();
  }
}

await enterNamespace(async () => {
  await buildLoadGenerator();
  // The first start of a checkout fetches what its bundle is made with.
  await afresh((t) => outputOf(t.netrex("--version")));
});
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

console.log(`${sampleTable(results)}\n${heading}\n\n${verdictTable(verdictRows(results, true))}`);
if (args.write) {
  const titles = isPartial ? JOBS.map(({ title }) => title) : undefined;
  publish(heading, verdictRows(results, false), titles);
}
