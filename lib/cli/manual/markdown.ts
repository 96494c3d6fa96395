import type { OptionTable } from "../table.ts";
import { type Entry, manualSections, type Section } from "./sections.ts";

const prose = (text: string): string => text.replace(/[\\`*[\]<|]/g, "\\$&");
const row = (cells: readonly string[]): string => `| ${cells.join(" | ")} |`;

function entryRow({ term, meaning, commands }: Entry): string {
  const code = "`" + term.replaceAll("|", "\\|") + "`";
  return row([code, prose(meaning), ...commands ? [commands] : []]);
}

function blocks({ title, intro, columns, entries, parts = [] }: Section, depth: number): string[] {
  const headings = entries.some(({ commands }) => commands) ? [...columns, "For"] : columns;
  return [
    `${"#".repeat(depth)} ${title}`,
    ...intro ? [prose(intro)] : [],
    [row(headings), row(headings.map(() => "---")), ...entries.map(entryRow)].join("\n"),
    ...parts.flatMap((part) => blocks(part, depth + 1)),
  ];
}

/** The text of docs/reference.md. */
export function referencePage(table: OptionTable): string {
  return [
    "<!-- deno-fmt-ignore-file -->",
    "# Reference",
    "Every command and option. `deno task docs` writes this page from the table in " +
    "`lib/commands/table.ts`, which also gives `--help`, the completions and the man page.",
    ...manualSections(table).flatMap((section) => blocks(section, 2)),
  ].join("\n\n") + "\n";
}
