// What a failed check adds on stderr.
import { ignore } from "../../base/errors.ts";
import type { Reporter } from "../../base/reporter.ts";
import { encode, printable } from "../../base/text.ts";
import { writeAll } from "../../base/wire.ts";
import type { Flags } from "../../cli/flags.ts";
import { duration } from "../../cli/values.ts";
import { openOutput } from "../../os/stdio.ts";
import { describe } from "./lines.ts";
import type { Result } from "./result.ts";

/** Above the default, so that it was raised on purpose. */
const LONG_TIMEOUT_MS = 5_001;
/** How a target that has not started fails, at once. */
const NOT_STARTED = /^(ECONNREFUSED|ENOENT|ENOTFOUND|EAI_AGAIN)$/;
/** GitHub shows no more for one step. */
const MAX_ANNOTATIONS = 10;

/** In most tools that wait, `--timeout` is the whole wait. */
function suggestWait(flags: Flags, reporter: Reporter, failures: readonly Result[]): void {
  if (flags.has("--wait", "--count") || (flags.get("-w", duration) ?? 0) < LONG_TIMEOUT_MS) return;
  if (!failures.some(({ code }) => NOT_STARTED.test(code ?? ""))) return;
  const hint = (text: string, flag: string) =>
    `${flag} limits one try, and there was only one; to keep trying, use --wait ${text.trim()}`;
  reporter.warn(flags.get("-w", hint)!);
}

/** A workflow command of GitHub Actions. */
function annotation(result: Result): string {
  const escaped = (text: string, special: RegExp) =>
    printable(text).replace(special, encodeURIComponent);
  const properties = Object.entries({ ...result.fileLine, title: "netrex check" })
    .map(([name, value]) => `${name}=${escaped(String(value), /[%:,]/g)}`);
  return `::error ${properties.join(",")}::${
    escaped(`${result.target}: ${describe(result)}`, /%/g)
  }\n`;
}

export async function explainFailure(
  flags: Flags,
  reporter: Reporter,
  failures: readonly Result[],
): Promise<void> {
  suggestWait(flags, reporter, failures);
  await reporter.flush();
  // With --json, every line on stderr is promised to be JSON.
  if (Deno.env.get("GITHUB_ACTIONS") !== "true" || flags.has("--json")) return;
  const text = failures.slice(0, MAX_ANNOTATIONS).map(annotation).join("");
  await writeAll(openOutput("stderr"), encode(text)).catch(ignore);
}
