// What the probes make of a login.
import { Failure } from "../../base/errors.ts";
import type { Attempt } from "../attempts/attempt.ts";

/** A server may log each login or statement that it refuses, and count it against the account. */
const PAUSE_MS = 1_000;

export function refused(attempt: Attempt, what: "login" | "query", message: string): Failure {
  attempt.pause = PAUSE_MS;
  return new Failure(`the ${what} failed: ${attempt.excerpt(message)}`);
}
