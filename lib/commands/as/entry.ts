import { ignore, UsageError } from "../../base/errors.ts";
import { encode } from "../../base/text.ts";
import { writeAll } from "../../base/wire.ts";
import { didYouMean } from "../../cli/suggest.ts";
import { openOutput, printToStdout } from "../../os/stdio.ts";
import type { Command } from "../common/command.ts";
import { TOOLS } from "./tools.ts";
import { type Answer, secretsOf, shellLine, valueOf } from "./translation.ts";

async function answer({ print, status }: Answer): Promise<number> {
  if (status === undefined) await printToStdout(encode(print));
  else await writeAll(openOutput("stderr"), encode(print)).catch(ignore);
  return status ?? 0;
}

export const run: Command = async (flags, reporter, dispatch) => {
  const [tool, ...args] = flags.positionals;
  const name = tool?.trim().replace(/^.*[/\\]|\.(exe|cmd)$/g, "");
  const row = TOOLS.find(([names]) => names.includes(name));
  if (!row) {
    const known = TOOLS.map(([names]) => names[0]);
    const start = tool === undefined ? "as needs a tool" : `no stand-in for '${tool}'`;
    throw new UsageError(`${start}: it takes ${known.join(", ")}${didYouMean(name ?? "", known)}`);
  }
  const line = (await row[1]()).translate(args, name);
  if ("print" in line) return await answer(line);
  if (flags.has("--show")) {
    for (const { variable } of secretsOf(line)) {
      reporter.warn(`secrets are not printed; set ${variable} before running this line`);
    }
    return await answer({ print: `${shellLine(line)}\n` });
  }
  for (const [name, value] of Object.entries(line.env ?? {})) Deno.env.set(name, valueOf(value));
  return await dispatch(line.args.map(valueOf));
};
