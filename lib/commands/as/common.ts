// What the translations of the netcats and socat share.
import { VERSION } from "../../base/version.ts";
import type { Answer, Word } from "./translation.ts";

export function hostPort(host: string, port: string): string {
  return `${host.includes(":") && !host.startsWith("[") ? `[${host}]` : host}:${port}`;
}

/** These tools are quiet unless asked, and a signal ends them at once. */
export function manners(dialect: string, verbose: boolean, carriesTraffic = true): string[] {
  return [
    "--dialect",
    dialect,
    verbose ? "-v" : "--quiet",
    ...(carriesTraffic ? ["--drain", "0"] : []),
  ];
}

export const when = <Item>(condition: unknown, ...items: Item[]): Item[] => condition ? items : [];

/** A flag and its value, if there is one. */
export const valued = (flag: string, value: string | undefined): string[] =>
  value === undefined ? [] : [flag, value];

/** In seconds: the 24 days that a native time can be. */
const LONGEST = 24 * 24 * 3600;
const UNITS: Record<string, number> = { "": 1, ms: 0.001, s: 1, m: 60, h: 3600 };

/** Whether a time is one of those that scripts write to mean "for ever". */
export function isForEver(time: string | undefined): boolean {
  const [, number, unit] = /^(.*?)(ms|[smh]|)$/is.exec(time ?? "")!;
  return Number(number) * UNITS[unit.toLowerCase()] > LONGEST;
}

/** For a flag that cannot be left out to mean "for ever". */
export const capped = (time: string | undefined): string | undefined =>
  isForEver(time) ? String(LONGEST) : time;

/** For one that can. */
export const unlessForEver = (time: string | undefined): string | undefined =>
  isForEver(time) ? undefined : time;

/** The value of `--proxy`. `login` is USER or USER:PASSWORD. */
export function proxyUrl(scheme: string, authority: string, login?: string): Word {
  if (!login) return `${scheme}://${authority}`;
  const value = login.replaceAll("%", "%25");
  if (!login.includes(":")) return `${scheme}://${value}@${authority}`;
  return [`${scheme}://`, { variable: "PROXY_LOGIN", value }, `@${authority}`];
}

/** Words as `exec:` and `--no-shell` read them. */
export function commandLine(words: readonly string[]): string {
  return words.map((word) =>
    /^[^\s'"\\]+$/.test(word) ? word : `"${word.replace(/["\\]/g, "\\$&")}"`
  )
    .join(" ");
}

export function helpFor(tool: string, usage: string): Answer {
  const more = `netrex as --show ${tool} ARGS... prints what a line does in netrex's own words.`;
  return { print: `${tool}, as netrex ${VERSION} stands in for it\n${usage}\n${more}\n` };
}
