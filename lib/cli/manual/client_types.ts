// The options of the client library as TypeScript, in the words of the flags.
import type { CommandName, OptionSpec } from "../spec.ts";
import type { OptionTable } from "../table.ts";

/** The client sets these itself, or they are for a command line only. */
const LEFT_OUT = new Set([
  ...["--json", "--quiet", "--verbose", "--log", "--dialect", "--help", "--version", "--output"],
  ...["--control", "--control-token-file", "--control-open", "--config", "--workers", "--user"],
  ...["--fail-status", "--run-anyway", "--stats", "--stats-time", "--inspect", "--show-secrets"],
]);
/** A time is left out, since a bare number would be taken for milliseconds and means seconds. */
const NUMERIC = /^(N|MS|PORT|SIZE|PERCENT|CHANCE|CODES)$/;

function typeOf({ value, choices, repeatable }: OptionSpec): string {
  if (!value) return "boolean";
  const one = choices?.map(([name]) => JSON.stringify(name)).join(" | ") ??
    (NUMERIC.test(value) ? "string | number" : "string");
  return repeatable ? `${one} | ReadonlyArray<${one}>` : one;
}

function property(option: OptionSpec): string {
  const flag = option.names.filter((name) => /^--[a-z\d-]+$/.test(name))
    .sort((one, other) => other.length - one.length)[0];
  if (!flag || LEFT_OUT.has(flag)) return "";
  const name = flag.slice(2).replace(/-(.)/g, (_, letter: string) => letter.toUpperCase());
  const usage = [flag, option.value].filter(Boolean).join(" ");
  const help = option.help.replaceAll("*/", "* /");
  return `  /** \`${usage}\`: ${help} */\n  ${name}?: ${typeOf(option)};\n`;
}

/** lib/client/flags.d.ts */
export function clientTypes(table: OptionTable): string {
  const flagsOf = (command: CommandName) =>
    table.groups.filter(({ title }) => !/^(Tunnels|Sweep)/.test(title))
      .flatMap(({ options }) => options.filter((option) => table.takes(command, option)))
      .map(property).join("");
  return "// deno-fmt-ignore-file\n// Written by `deno task docs`, from the option tables.\n\n" +
    `export interface CheckFlags {\n${flagsOf("check")}}\n\n` +
    `export interface ForwardFlags {\n${flagsOf("forward")}}\n`;
}
