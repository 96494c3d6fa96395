// The command line that the compile and package scripts share.
import { parseArgs } from "@std/cli/parse-args";
import { causeOf, UsageError } from "../../lib/base/errors.ts";
import { didYouMean } from "../../lib/cli/suggest.ts";
import { bundleInto } from "./bundle.ts";
import { publish, ROOT, withScratch } from "./files.ts";
import { interruptibly } from "./tools.ts";

/** Each target, and Deno's name for it. */
export const TARGETS: Readonly<Record<string, string>> = {
  "linux-x64": "x86_64-unknown-linux-gnu",
  "linux-arm64": "aarch64-unknown-linux-gnu",
  "macos-x64": "x86_64-apple-darwin",
  "macos-arm64": "aarch64-apple-darwin",
  "windows-x64": "x86_64-pc-windows-msvc",
};

export const HOST_TARGET: string = Object.keys(TARGETS)
  .find((target) => TARGETS[target] === Deno.build.target) ?? Deno.build.target;

export interface Bundle {
  readonly folder: string;
  readonly files: readonly string[];
}

export interface Builder {
  /** As it is typed. */
  readonly command: string;
  readonly targets: readonly string[];
  readonly defaults: readonly string[];
  /** Refuses a request before any work is done. */
  vet?(targets: readonly string[]): void;
  fileName(target: string): string;
  build(target: string, bundle: Bundle, output: string): Promise<void>;
}

function usageOf({ command, targets, defaults }: Builder): string {
  return `Usage: ${command} [--out DIR] [TARGET...]\n` +
    `Targets: ${targets.join(", ")}, or all (default: ${defaults.length > 1 ? "all" : defaults})`;
}

async function buildAll(builder: Builder): Promise<void> {
  const args: { _: string[]; out?: string; help: boolean } = parseArgs(Deno.args, {
    string: ["_", "out"],
    boolean: ["help"],
    alias: { h: "help" },
    unknown(word: string, flag?: string) {
      if (flag) throw new UsageError(`unknown option '${word}'; see ${builder.command} --help`);
    },
  });
  if (args.help) return console.log(usageOf(builder));
  if (args.out === "") throw new UsageError("--out needs a folder");
  const named = args._.flatMap((word) => word === "all" ? builder.targets : word);
  const targets = named.length > 0 ? [...new Set(named)] : builder.defaults;
  const unknown = targets.find((target) => !builder.targets.includes(target));
  if (unknown !== undefined) {
    const hint = didYouMean(unknown, builder.targets);
    throw new UsageError(`no target '${unknown}': it takes ${builder.targets.join(", ")}${hint}`);
  }
  builder.vet?.(targets);

  const out = args.out ?? `${ROOT}/dist`;
  // The scratch folder is in `out`, so that a file appears there whole or not at all.
  await withScratch(async (scratch) => {
    const bundle = { folder: `${scratch}/netrex`, files: await bundleInto(`${scratch}/netrex`) };
    for (const target of targets) {
      const name = builder.fileName(target);
      await builder.build(target, bundle, `${scratch}/${name}`);
      console.log(await publish(`${scratch}/${name}`, out, name));
    }
  }, out);
}

/** Builds what the command line asks for, and prints each file's path. */
export async function runBuilder(builder: Builder): Promise<void> {
  try {
    await interruptibly(() => buildAll(builder));
  } catch (error) {
    console.error(`netrex: ${causeOf(error)}`);
    Deno.exit(error instanceof UsageError ? 2 : 1);
  }
}
