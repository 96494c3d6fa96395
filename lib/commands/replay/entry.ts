import { causeOf, codeOf, failedTo, UsageError } from "../../base/errors.ts";
import type { Reporter } from "../../base/reporter.ts";
import { encode } from "../../base/text.ts";
import { writeAll } from "../../base/wire.ts";
import type { StepTaker } from "../../capture/conversation.ts";
import { type Capture, readCapture } from "../../capture/read/read_capture.ts";
import { openOutput, openStdin } from "../../os/stdio.ts";
import type { Command, Planner } from "../common/command.ts";
import { jsonLines, tableLines } from "./listing.ts";
import { pick, planReplay, readOperands, type ReplayRequest } from "./plan.ts";
import { replayEnds } from "../../engine/replay/replay.ts";
import { Spool } from "../../engine/replay/spool.ts";
import { DEFAULT_NAME } from "../../engine/route_table.ts";
import { serving } from "../common/process/serve.ts";

const PRINTED_AT_ONCE = 64 << 10;

function open(path: string): Deno.FsFile {
  try {
    return Deno.openSync(path);
  } catch (error) {
    throw new UsageError(`cannot read ${path}: ${causeOf(error)}`);
  }
}

async function read(
  { path, streams }: ReplayRequest,
  reporter: Reporter,
  take?: StepTaker,
): Promise<Capture> {
  using file = path === "-" ? undefined : open(path);
  const name = file ? path : "stdin";
  const wanted = streams.length > 0 ? Math.max(...streams) + 1 : Infinity;
  const capture = await readCapture(file ?? openStdin(), take, wanted).catch((error) => {
    throw failedTo(`read ${name}`, error);
  });
  for (const warning of capture.warnings) reporter.warn(`${name}: ${warning}`);
  return capture;
}

async function print(lines: Iterable<string>): Promise<void> {
  const stdout = openOutput("stdout");
  let text = "";
  try {
    for (const line of lines) {
      if ((text += line).length < PRINTED_AT_ONCE) continue;
      await writeAll(stdout, encode(text));
      text = "";
    }
    await writeAll(stdout, encode(text));
  } catch (error) {
    if (codeOf(error) !== "EPIPE") throw failedTo("write to stdout", error);
  }
}

export const plan: Planner = async (flags, reporter) => {
  const request = planReplay(flags, reporter);
  const { path, streams } = request;
  if (!request.plan) throw new UsageError("replay needs -l LISTEN or a TARGET to play");
  const spool = new Spool();
  const { conversations } = await read(request, reporter, (conversation, step) => {
    const isWanted = streams.length === 0 || streams.includes(conversation.number);
    if (isWanted) spool.add(conversation, step);
  });
  const { settings, faults, ...playing } = request.plan(conversations);
  const { venue } = playing;
  const ends = flags.has("--match") && "listen" in venue
    ? (await import("../../engine/replay/matching.ts")).matchingEnds({ ...playing, venue, spool })
    : replayEnds({ ...playing, spool });
  const routes = [{ name: DEFAULT_NAME, faults, ...ends }];
  return { settings, routes, isPlain: false, readsStdin: path === "-" };
};

export const run: Command = async (given, reporter, ...rest) => {
  const words = [...given.positionals, ...given.trailing ?? []];
  if (words.length > 1 || given.has("-l", "-L")) {
    return await serving(plan, readOperands)(given, reporter, ...rest);
  }
  const flags = given.where(() => true, words);
  const request = planReplay(flags, reporter);
  const { path, streams } = request;
  const { conversations: all } = await read(request, reporter);
  const listed = streams.length > 0 ? pick(all, streams) : all;
  if (all.length === 0) reporter.warn(`${path} has no TCP or UDP conversation`);
  else await print(flags.has("--json") ? jsonLines(listed) : tableLines(listed, all[0].start));
  return 0;
};
