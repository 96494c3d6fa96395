import { duration, integer } from "../../cli/values.ts";
import type { FaultKind } from "./kind.ts";

export const STATUS: FaultKind = {
  example: "status=503",
  summary: "Answers an HTTP request with this status",
  settings: ["retry-after"],
  parse(value, flag, { "retry-after": wait }) {
    const retryAfter = wait === undefined ? undefined : Math.ceil(duration(wait, flag) / 1000);
    return { answer: { status: integer(200, 599)(value, flag), retryAfter } };
  },
};
