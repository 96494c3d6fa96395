import type { CommandName, OptionSpec } from "./spec.ts";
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

/** The text of `-h`, or with `everything` that of `--help`. */
export function helpText(table: OptionTable, command: CommandName, everything: boolean): string {
  const own = table.command(command);
  const usages = (command === "main" ? table.commands : [own]).flatMap((each) => each.usages)
    .map(([synopsis, meaning]) => [`netrex ${synopsis}`, meaning] as const);
  const groups = table.groups.map(({ title, options }) => ({
    title,
    rows: options.filter((each) => table.takes(command, each) && (everything || each.common))
      .map((each) => [optionSynopsis(each), optionMeaning(each)] as const),
  })).filter(({ rows }) => rows.length > 0);
  const sections = everything
    ? groups
    : [{ title: "Options", rows: groups.flatMap(({ rows }) => rows) }];
  return [
    `${commandLabel(command)}: ${command === "main" ? table.summary : own.usages[0][1]}\n`,
    `Examples:\n${columns(own.examples, 56)}`,
    `Usage:\n${columns(usages, 50)}`,
    ...sections.map(({ title, rows }) => `${title}:\n${columns(rows, 28)}`),
    "An address is HOST:PORT, [::1]:PORT, udp://HOST:PORT or unix:PATH; a listener's may be PORT.\n" +
    "T is a time such as 500ms, 2s or 1m, and SIZE is 1500, 64KiB or 10MB.\n",
  ].join("\n");
}
