// deno task soak [--connections N] [--seed N] [ARENA...]
import { parseArgs } from "@std/cli/parse-args";
import { sleep, withDeadline } from "../../lib/base/time.ts";
import { Scope } from "../../tests/support/scope.ts";
import { type Arena, ARENAS, soak } from "./arenas.ts";

/** Sockets are counted after each part. */
const PARTS = 5;
const PART_LIMIT_MS = 600_000;
/** What a process keeps for good once it has been busy: compiled code, and its pools of buffers. */
const KEPT_MB = 25;
/** A crowd fills every pool, and leaves holes in libc's heap. */
const KEPT_AFTER_CROWD_MB = 50;
const REST_LIMIT_MS = 90_000;

const args: { connections: string; seed: string; _: string[] } = parseArgs(Deno.args, {
  string: ["connections", "seed", "_"],
  default: { connections: "150000", seed: "1" },
});
const names = args._.length > 0 ? args._ : Object.keys(ARENAS);
const each = Math.ceil(Number(args.connections) / names.length / PARTS);
if (!(each > 0 && Number(args.seed) >= 0) || !names.every((name) => Object.hasOwn(ARENAS, name))) {
  console.error(
    `usage: deno task soak [--connections N] [--seed N] [${Object.keys(ARENAS).join("|")}...]`,
  );
  Deno.exit(2);
}

/** Mapped files are left out: they are Deno's own code, which the kernel takes back as it likes. */
const megabytesOf = ({ processes }: Arena): number =>
  Math.round(processes.reduce((sum, process) => sum + process.megabytes("RssAnon"), 0));

/** False if memory did not fall to the goal, though given the time. */
async function restsTo(arena: Arena, goal: number): Promise<boolean> {
  const deadline = performance.now() + REST_LIMIT_MS;
  while (megabytesOf(arena) > goal && performance.now() < deadline) await sleep(1_000);
  return megabytesOf(arena) <= goal;
}

/** Waits for the memory to be given back, reports, and ends the arena. */
async function conclude(
  name: string,
  scope: Scope,
  arena: Arena,
  figures: string,
  atStart: number,
) {
  try {
    const kept = name === "crowd" ? KEPT_AFTER_CROWD_MB : KEPT_MB;
    const rested = await restsTo(arena, atStart + kept * arena.processes.length);
    console.log(
      `${name}: ${figures}; at rest: ${megabytesOf(arena)}${rested ? "" : " (NOT GIVEN BACK)"}`,
    );
    if (!rested) Deno.exitCode = 1;
  } finally {
    await scope.dispose();
  }
}

// One arena rests while the next is soaked.
const resting: Promise<void>[] = [];
for (const name of names) {
  const scope = new Scope();
  try {
    const arena = await ARENAS[name](scope);
    const [atStart, busy]: [number, number[]] = [megabytesOf(arena), []];
    const started = performance.now();
    for (let part = 0; part < PARTS; part++) {
      const firstSeed = (Number(args.seed) * PARTS + part) * each;
      await withDeadline(PART_LIMIT_MS, undefined, () => soak(arena, each, firstSeed));
      busy.push(megabytesOf(arena));
    }
    const figures = `${each * PARTS} connections intact in ` +
      `${Math.round((performance.now() - started) / 1000)} s, sockets back at their baseline; ` +
      `MB at start: ${atStart}; after each fifth: ${busy.join(", ")}`;
    resting.push(conclude(name, scope, arena, figures, atStart));
  } catch (error) {
    console.error(`${name} FAILED:`, error);
    Deno.exitCode = 1;
    await scope.dispose();
  }
}
await Promise.all(resting);
