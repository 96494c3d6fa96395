import { causeOf, failedTo, UsageError } from "../../base/errors.ts";
import { encode, printable } from "../../base/text.ts";
import { writeAll } from "../../base/wire.ts";
import { openOutput, type Output } from "../../os/stdio.ts";
import type { Result } from "./result.ts";
import { describe } from "./lines.ts";

/** XML 1.0 cannot hold control characters, lone surrogates, U+FFFE or U+FFFF, even as references. */
function escaped(text: string): string {
  return printable(text.toWellFormed()).replace(/[\ufffe\uffff]/g, "\ufffd")
    .replace(/[&<>"']/g, (character) => `&#${character.charCodeAt(0)};`);
}

const seconds = (milliseconds: number) => (milliseconds / 1000).toFixed(3);

export interface JunitCase {
  readonly name: string;
  readonly milliseconds: number;
  /** A case that passed has only `system-out`, which takes no message. */
  readonly element: "system-out" | "failure" | "skipped";
  readonly message: string;
  readonly text: string;
}

/** `suite` is the command that the cases are of, and `milliseconds` its time. */
export function suiteXml(suite: string, cases: readonly JunitCase[], milliseconds: number): string {
  const lines = cases.flatMap(({ name, milliseconds, element, message, text }) => {
    const attribute = element === "system-out" ? "" : ` message="${escaped(message)}"`;
    const time = seconds(milliseconds);
    return [
      `    <testcase classname="netrex.${suite}" name="${escaped(name)}" time="${time}">`,
      `      <${element}${attribute}>${text.split("\n").map(escaped).join("\n")}</${element}>`,
      "    </testcase>",
    ];
  });
  const count = (element: string) => cases.filter((each) => each.element === element).length;
  const [failures, time] = [count("failure"), seconds(milliseconds)];
  const totals = `tests="${cases.length}" failures="${failures}" errors="0" time="${time}"`;
  return [
    '<?xml version="1.0" encoding="UTF-8"?>',
    `<testsuites ${totals}>`,
    `  <testsuite name="netrex ${suite}" ${totals} skipped="${count("skipped")}">`,
    ...lines,
    "  </testsuite>",
    "</testsuites>\n",
  ].join("\n");
}

/** In a run that passed, as one with `--any` can, a failed target must not fail the build. */
export function junitXml(results: readonly Result[], runPassed: boolean): string {
  const cases = results.map((result): JunitCase => ({
    name: result.target,
    milliseconds: result.elapsed,
    element: result.verdict === "pass"
      ? "system-out"
      : result.verdict === "fail" && !runPassed
      ? "failure"
      : "skipped",
    message: result.detail,
    text: printable(describe(result)),
  }));
  return suiteXml("check", cases, Math.max(...results.map(({ elapsed }) => elapsed)));
}

/** A standard stream is not opened anew: if it leads to a log file, that would empty the log. */
function open(path: string): Output {
  const [, name] = /^\/(?:dev|dev\/fd|proc\/self\/fd)\/(stdout|stderr|1|2)$/.exec(path) ?? [];
  if (name) return openOutput(name === "stdout" || name === "1" ? "stdout" : "stderr");
  try {
    return Deno.openSync(path, { write: true, create: true, truncate: true });
  } catch (error) {
    throw new UsageError(`cannot write --junit ${path}: ${causeOf(error)}`);
  }
}

/** Empties the file now, so that a bad path shows before a long wait and no old report survives. */
export function openJunitFile(path: string): (xml: string) => Promise<void> {
  const output = open(path);
  return (xml) =>
    writeAll(output, encode(xml)).catch((error) => {
      throw failedTo(`write --junit ${path}`, error);
    });
}

export function openJunit(
  path: string,
): (results: readonly Result[], runPassed: boolean) => Promise<void> {
  const write = openJunitFile(path);
  return (results, runPassed) => write(junitXml(results, runPassed));
}
