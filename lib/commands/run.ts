// From a command line to an exit status.
import { runCleanups } from "../base/cleanup.ts";
import { causeOf, Failure, UsageError } from "../base/errors.ts";
import { withoutTypedSecrets } from "../base/secrets.ts";
import { encode } from "../base/text.ts";
import { VERSION } from "../base/version.ts";
import { parseCommandLine } from "../cli/parse.ts";
import { DIALECTS } from "../local/dialects/table.ts";
import { Status } from "../local/status.ts";
import { printToStdout } from "../os/stdio.ts";
import { surviveFileSizeLimit } from "./common/process/signals.ts";
import { loadCommand, TABLE } from "./table.ts";

async function dispatch(args: readonly string[], status: Status): Promise<number> {
  const flags = parseCommandLine(TABLE, args);
  if (flags.has("-h", "--help", "-V")) {
    const { helpText } = await import("../cli/help.ts");
    const text = flags.has("-V")
      ? `netrex ${VERSION}\n`
      : helpText(TABLE, flags.command, flags.has("--help"));
    await printToStdout(encode(text));
    return 0;
  }
  flags.atMostOne("-v", "--quiet");
  const level = flags.has("-v") ? "verbose" : flags.has("--quiet") ? "quiet" : "normal";
  flags.atMostOne("--json", "--dialect");
  const { dialect } = await DIALECTS[flags.text("--dialect") ?? ""]?.() ?? {};
  status.style = { level, json: flags.has("--json"), dialect };
  if (flags.has("--log")) status.logTo(flags.text("--log")!);
  return await (await loadCommand(flags)).run(
    flags,
    status,
    (line) => dispatch(line, status),
    loadCommand,
  );
}

/** Never throws: whatever goes wrong becomes one line on stderr. */
export async function run(args: readonly string[]): Promise<number> {
  const debugging = Deno.env.has("NETREX_DEBUG");
  // Streams make several errors for every connection that ends, and their traces are never shown.
  if (!debugging) Error.stackTraceLimit = 0;
  surviveFileSizeLimit();
  const status = new Status();
  // Even an error in the command line is JSON for a script that asked for it.
  status.style = { level: "normal", json: args.includes("--json") };
  const crashed = new Promise<never>((_, reject) => {
    const intercept = (event: Event, error: unknown) => {
      event.preventDefault();
      reject(error);
    };
    addEventListener("unhandledrejection", (event) => intercept(event, event.reason));
    addEventListener("error", (event) => intercept(event, event.error));
  });
  try {
    if (Deno.env.has("NETREX_LIFELINE")) {
      // A netrex among its commands has a stdin of its own.
      Deno.env.delete("NETREX_LIFELINE");
      (await import("./common/process/lifeline.ts")).stopWhenStdinEnds();
    }
    return await Promise.race([dispatch(args, status), crashed]);
  } catch (error) {
    const expected = error instanceof UsageError || error instanceof Failure;
    const cause = withoutTypedSecrets(causeOf(error), args);
    status.error(expected ? cause : `internal error: ${cause}`);
    if (!expected && debugging) console.error(error);
    return error instanceof UsageError ? 2 : 1;
  } finally {
    await runCleanups();
    await status.flush();
  }
}
