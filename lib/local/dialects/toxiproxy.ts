import type { Dialect } from "./dialect.ts";

const PREFIXES: Record<string, string> = { warning: "netrex: warning: ", error: "netrex: " };

/** Suites go by toxiproxy's API and not by its log, so the lines are netrex's own. */
export const dialect: Dialect = {
  closesUnserved: true,
  isToxiproxy: true,
  lines: (event, message) => [`${PREFIXES[event] ?? ""}${message}`],
};
