// What the probes make of a login. Only `--require-login` and `--query` need one that works.
import { Failure } from "../../../base/errors.ts";
import type { Attempt, Finding } from "../../attempts/attempt.ts";

/** A server may log each login or statement that it refuses, and count it against the account. */
const PAUSE_MS = 1_000;

export const NO_LOGIN_GIVEN = "the server wants a login, and the URL has none";

export function refused(attempt: Attempt, what: "login" | "query", message: string): Failure {
  attempt.pause = PAUSE_MS;
  return new Failure(`the ${what} failed: ${attempt.excerpt(message)}`);
}

/** For a server that is up, and has not let the check in. `why` is for `--require-login`. */
export function notLoggedIn(attempt: Attempt, note: string, why: string): Finding {
  if (attempt.settings.requireLogin) throw refused(attempt, "login", why);
  if (why !== NO_LOGIN_GIVEN) attempt.facts.login = "refused";
  return { detail: `accepting clients (${note})` };
}

/** For a probe that does not try the URL's login unless it is required. */
export function noteUntestedLogin(attempt: Attempt, isGiven: unknown): void {
  if (isGiven) attempt.facts.login = "untested";
}

/** A pass of `--require-login`. */
export function loggedIn(wasSent: unknown, ...notes: string[]): Finding {
  const all = [...notes, wasSent ? "logged in" : "no login needed"];
  return { detail: `accepting clients (${all.join(", ")})` };
}
