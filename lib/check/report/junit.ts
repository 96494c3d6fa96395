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

/** In a run that passed, as one with `--any` can, a failed target must not fail the build. */
export function junitXml(results: readonly Result[], runPassed: boolean): string {
  const elements = results.map(({ verdict }) =>
    verdict === "pass" ? "system-out" : verdict === "fail" && !runPassed ? "failure" : "skipped"
  );
  const cases = results.map((result, at) => {
    const element = elements[at];
    const message = element === "system-out" ? "" : ` message="${escaped(result.detail)}"`;
    const name = escaped(result.target);
    return [
      `    <testcase classname="netrex.check" name="${name}" time="${seconds(result.elapsed)}">`,
      `      <${element}${message}>${escaped(describe(result))}</${element}>`,
      "    </testcase>",
    ];
  });
  const count = (element: string) => elements.filter((each) => each === element).length;
  const time = seconds(Math.max(...results.map(({ elapsed }) => elapsed)));
  const totals = `tests="${results.length}" failures="${
    count("failure")
  }" errors="0" time="${time}"`;
  return [
    '<?xml version="1.0" encoding="UTF-8"?>',
    `<testsuites ${totals}>`,
    `  <testsuite name="netrex check" ${totals} skipped="${count("skipped")}">`,
    ...cases.flat(),
    "  </testsuite>",
    "</testsuites>\n",
  ].join("\n");
}

export type JunitWriter = (results: readonly Result[], runPassed: boolean) => Promise<void>;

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
export function openJunit(path: string): JunitWriter {
  const output = open(path);
  return (results, runPassed) =>
    writeAll(output, encode(junitXml(results, runPassed))).catch((error) => {
      throw failedTo(`write --junit ${path}`, error);
    });
}
