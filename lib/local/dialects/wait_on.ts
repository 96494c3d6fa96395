import type { Dialect } from "./dialect.ts";

const TIMED_OUT = "timed-out";

/** Its log is on stdout, and only an error is on stderr. */
export const dialect: Dialect = {
  usesStdout: (event) => event !== "error" && event !== TIMED_OUT,
  lines(event, message, { targets, causes, closed }) {
    const list = (targets as string[] | undefined) ?? [];
    switch (event) {
      case "waiting-for":
        return [
          ...closed ? ["wait-on reverse mode - waiting for resources to be unavailable"] : [],
          `waiting for ${list.length} resources: ${list.join(", ")}`,
        ];
      case "all-passed":
        return [`wait-on(${Deno.pid}) complete`];
      case "some-failed":
        return [
          `wait-on(${Deno.pid}) Timed out waiting for: ${list.join(", ")}; exiting with error`,
        ];
      case TIMED_OUT:
        // The causes stand where its stack would.
        return [
          `Error: Timed out waiting for: ${list.join(", ")}`,
          ...(causes as string[]).map((cause) => `    ${cause}`),
        ];
      case "error":
        return [`Error: ${message}`];
      case "waiting":
        return [`  ${message}`];
      default:
        return [];
    }
  },
};
