// deno task soak:host [--seed N] [--minutes N] [ROUTE/HAZARD/PATH...]
import { parseArgs } from "@std/cli/parse-args";
import { NETREX } from "../../../tests/support/scope.ts";
import { CASES, runCases } from "./cases.ts";

const args: { seed: string; minutes: string; _: string[] } = parseArgs(Deno.args, {
  string: ["seed", "minutes", "_"],
  default: { seed: "1", minutes: "0" },
});
const [firstSeed, minutes] = [Number(args.seed), Number(args.minutes)];
const picks = (word: string, name: string) => `/${name}/`.includes(`/${word}/`);
const unknown = args._.find((word) => !CASES.some((name) => picks(word, name)));
if (unknown !== undefined || !Number.isInteger(firstSeed) || !(minutes >= 0)) {
  console.error("usage: deno task soak:host [--seed N] [--minutes N] [ROUTE/HAZARD/PATH...]");
  ["ROUTE", "HAZARD", "PATH"].forEach((part, at) => {
    console.error(`  ${part}: ${[...new Set(CASES.map((name) => name.split("/")[at]))].join(" ")}`);
  });
  Deno.exit(2);
}
const names = CASES.filter((name) =>
  args._.length === 0 || args._.some((word) => picks(word, name))
);

// A checkout bundles itself at its first start, which must not happen under a limit.
await new Deno.Command(NETREX, { args: ["--version"] }).output();
const started = performance.now();
let [seed, failures] = [firstSeed, 0];

/** One round, and then more with the seeds that follow until the time is up. */
function* rounds(): Generator<[string, number]> {
  for (;; seed++) {
    for (const name of names) yield [name, seed];
    if (performance.now() - started >= minutes * 60_000) return;
  }
}

const count = await runCases(rounds(), (report) => {
  console.error(`FAILED ${report}`);
  failures++;
});
const seconds = Math.round((performance.now() - started) / 1000);
console.log(`${count} cases in ${seconds} s, seeds ${firstSeed} to ${seed}: ${failures} failed`);
Deno.exit(failures > 0 ? 1 : 0);
