import { VERSION } from "../../base/version.ts";
import type { OptionTable } from "../table.ts";
import { type Entry, manualSections, type Section } from "./sections.ts";

/** Left alone, these would be typeset as characters that a shell does not know. */
const GLYPHS: Readonly<Record<string, string>> = {
  "\\": "\\e",
  "-": "\\-",
  "'": "\\(aq",
  "`": "\\(ga",
  '"': "\\(dq",
  "~": "\\(ti",
  "^": "\\(ha",
};

function escaped(text: string): string {
  return text.replace(/[\\\-'`"~^]/g, (character) => GLYPHS[character]).replace(/^\./, "\\&.");
}

function entryLines({ term, meaning, commands }: Entry): string[] {
  const takenBy = commands ? [".br", `For: \\fI${escaped(commands)}\\fR`] : [];
  return [".TP", `\\fB${escaped(term)}\\fR`, escaped(meaning), ...takenBy];
}

function sectionLines({ title, intro, entries, parts = [] }: Section, isPart: boolean): string[] {
  return [
    isPart ? `.SS ${escaped(title)}` : `.SH ${escaped(title.toUpperCase())}`,
    ...intro ? [escaped(intro)] : [],
    ...entries.flatMap(entryLines),
    ...parts.flatMap((part) => sectionLines(part, true)),
  ];
}

export function manPage(table: OptionTable): string {
  return [
    `.TH NETREX 1 "" "netrex ${VERSION}" "User Commands"`,
    // Neither hyphenate nor justify: both would change what is meant to be typed.
    ".nh",
    ".ad l",
    ".SH NAME",
    `netrex \\- ${escaped(table.summary)}`,
    ...manualSections(table).flatMap((section) => sectionLines(section, false)),
    "",
  ].join("\n");
}
