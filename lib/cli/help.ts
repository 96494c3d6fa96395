import type { CommandName, CommandSpec, OptionSpec } from "./spec.ts";
import { commandLabel, type OptionTable } from "./table.ts";

const WIDTH = 100;

export function optionSynopsis({ names, value }: OptionSpec): string {
  return names.join(", ") + (value ? ` ${value}` : "");
}

export function optionMeaning({ help, choices, repeatable }: OptionSpec): string {
  const forms = choices?.map(([name, ...short]) => short.length ? `${name} (${short})` : name);
  return help + (forms ? `: ${forms.join(", ")}` : "") + (repeatable ? "; repeatable" : "");
}

/** Two columns, the second wrapped. */
function columns(rows: readonly (readonly [string, string])[], maxLeft: number): string {
  const left = Math.min(Math.max(...rows.map(([text]) => text.length)), maxLeft) + 4;
  const wrap = new RegExp(`\\S.{0,${WIDTH - left - 1}}(?=\\s|$)|\\S+`, "g");
  const margin = `\n${" ".repeat(left)}`;
  return rows.map(([text, meaning]) => {
    const start = text.length + 4 > left ? `  ${text}${margin}` : `  ${text}`.padEnd(left);
    return start + meaning.match(wrap)!.join(margin) + "\n";
  }).join("");
}

function isCommon({ common }: OptionSpec, command: CommandName): boolean {
  return typeof common === "object" ? common.includes(command) : common === true;
}

function usageRows(commands: readonly CommandSpec[]): [string, string][] {
  return commands.flatMap(({ usages }) => usages)
    .map(([synopsis, meaning]) => [`netrex ${synopsis}`, meaning]);
}

/** The `-h` of plain netrex has room for only one line about each command. */
function usageSections(table: OptionTable, own: CommandSpec, everything: boolean): string[] {
  const isMain = own.name === "main";
  const usage = `Usage:\n${columns(usageRows(isMain && everything ? table.commands : [own]), 50)}`;
  if (!isMain || everything) return [usage];
  const commands = table.commands.slice(1).map(({ name, usages }) => [name, usages[0][1]] as const);
  return [usage, `Commands:\n${columns(commands, 28)}`];
}

/** The text of `-h`, which must fit a screen of 50 lines, or with `everything` that of `--help`. */
export function helpText(table: OptionTable, command: CommandName, everything: boolean): string {
  const own = table.command(command);
  const groups = table.groups.map(({ title, options }) => ({
    title,
    rows: options
      .filter((each) => table.takes(command, each) && (everything || isCommon(each, command)))
      .map((each) => [optionSynopsis(each), optionMeaning(each)] as const),
  }));
  const common = [...groups.flatMap(({ rows }) => rows), ["--help", "Show every option"] as const];
  const sections = everything
    ? groups.filter(({ rows }) => rows.length > 0)
    : [{ title: "Options", rows: common }];
  return [
    `${commandLabel(command)}: ${command === "main" ? table.summary : own.usages[0][1]}\n`,
    `Examples:\n${columns(own.examples, 56)}`,
    ...usageSections(table, own, everything),
    ...sections.map(({ title, rows }) => `${title}:\n${columns(rows, 28)}`),
    "An address is HOST:PORT, [::1]:PORT, udp://HOST:PORT or unix:PATH; a listener's may be PORT.\n" +
    "T is a time such as 500ms, 2s or 1m, and SIZE is 1500, 64KiB or 10MB.\n",
  ].join("\n");
}
