import type { Dialect } from "./dialect.ts";

/** The script begins each line with the name that it was called by. */
export function dialectNamed(name: string): Dialect {
  let limit: unknown;
  return {
    lines(event, message, { target, seconds }) {
      switch (event) {
        case "started":
          limit = seconds;
          return seconds === Infinity
            ? [`${name}: waiting for ${target} without a timeout`]
            : [`${name}: waiting ${seconds} seconds for ${target}`];
        case "pass":
          return [`${name}: ${target} is available after ${Math.floor(Number(seconds))} seconds`];
        case "fail":
          return [`${name}: timeout occurred after waiting ${limit} seconds for ${target}`];
        case "not-run":
          return [`${name}: strict mode, refusing to execute subprocess`];
        case "error":
          return [`${name}: ${message}`];
        default:
          return [];
      }
    },
  };
}
