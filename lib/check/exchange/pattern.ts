// `--expect`: a regular expression that no reply can make run past a deadline.
import { Failure } from "../../base/errors.ts";
import { encode } from "../../base/text.ts";
import { UNJUDGED } from "../attempts/attempt.ts";
import type { Expectation } from "../model.ts";

/** Matching blocks every other target, so it never gets longer than this. */
const MAX_MATCH_MS = 1_000;
/** A reply that comes just before a deadline must not be blamed on the pattern. */
const MIN_MATCH_MS = 100;

type Tester = (text: string, timeout: number) => boolean;

/** A pattern as innocent as `.*ok` takes minutes on a long line, and only `node:vm` can stop it. */
async function boundedTester(pattern: RegExp): Promise<Tester> {
  const { createContext, Script } = await import("node:vm");
  const context = createContext({ pattern, text: "" });
  const script = new Script("pattern.test(text)");
  return (text, timeLeft) => {
    context.text = text;
    const timeout = Math.ceil(Math.min(Math.max(timeLeft, MIN_MATCH_MS), MAX_MATCH_MS));
    try {
      return script.runInContext(context, { timeout }) === true;
    } catch {
      throw new Failure("--expect takes too long on this reply; simplify the pattern", UNJUDGED);
    }
  };
}

/** One character for each byte. `TextDecoder`'s "latin1" is really windows-1252. */
function bytesAsText(bytes: Uint8Array): string {
  return new TextDecoder("utf-16le").decode(Uint16Array.from(bytes));
}

/**
 * The reply is read as UTF-8, unless the pattern names a byte from `\x80` up. `^` and `$` match at
 * each line, as in grep. Throws a SyntaxError for a bad pattern.
 */
export async function compileExpectation(source: string): Promise<Expectation> {
  const body = source.replace(/^\(\?i\)/, "");
  const binary = /(?<!\\)(\\\\)*\\x[89a-f][\da-f]/i.test(body);
  const pattern = new RegExp(
    binary ? bytesAsText(encode(body)) : body,
    body === source ? "m" : "mi",
  );
  const mayBacktrack = /[*+?{]|\|.*\)/.test(body);
  const test: Tester = mayBacktrack ? await boundedTester(pattern) : (text) => pattern.test(text);
  const decoder = new TextDecoder();
  return {
    shown: `/${source}/`,
    matches: (reply, timeout) => test(binary ? bytesAsText(reply) : decoder.decode(reply), timeout),
  };
}
