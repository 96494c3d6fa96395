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
