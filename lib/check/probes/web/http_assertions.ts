// `--expect-header` and `--expect-json`. Each says what it found.
import { isDeepStrictEqual } from "node:util";
import { concat } from "../../../base/bytes.ts";
import { Failure } from "../../../base/errors.ts";
import { HIDDEN } from "../../../base/secrets.ts";
import { decodeText, encode } from "../../../base/text.ts";
import type { Head } from "../../../net/http/head.ts";
import { type Attempt, UNJUDGED } from "../../attempts/attempt.ts";
import { MAX_REPLY, MISMATCH } from "../../exchange/expect.ts";
import type { HeaderExpectation, JsonExpectation } from "../../model.ts";
import { isSecretName, withoutCredentials } from "../../secrets.ts";

export function matchHeader(
  attempt: Attempt,
  { headers }: Head,
  { name, value }: HeaderExpectation,
): string {
  const got = headers.get(name.toLowerCase());
  // WWW-Authenticate is a challenge, and holds no secret.
  const secret = isSecretName(name) && !/authenticate$/i.test(name);
  const wanted = value ? `${name}: ${secret ? HIDDEN : value.shown}` : name;
  if (got === undefined) {
    const names = attempt.excerpt([...headers.keys()].join(", ")) || "none";
    throw new Failure(`expected ${wanted}, but its headers are ${names}`, MISMATCH);
  }
  // A head is read one character to a byte.
  const bytes = Uint8Array.from(got, (character) => character.charCodeAt(0));
  if (!value || value.matches(bytes, attempt.timeLeft())) return `has ${wanted}`;
  const shown = secret
    ? "another value"
    : /location$/i.test(name)
    ? attempt.quote(encode(withoutCredentials(got)))
    : attempt.quote(bytes);
  throw new Failure(`expected ${wanted} and got ${shown}`, MISMATCH);
}

export async function wholeBody(pieces: AsyncIterable<Uint8Array>): Promise<Uint8Array> {
  const parts: Uint8Array[] = [];
  let size = 0;
  for await (const piece of pieces) {
    size += piece.length;
    if (size > MAX_REPLY) {
      throw new Failure("the body is larger than the 1 MiB that --expect-json reads", UNJUDGED);
    }
    parts.push(piece);
  }
  return concat(parts);
}

/** A whole number too long for a double becomes its digits, so that no neighbour passes for it. */
function parse(text: string): unknown {
  return JSON.parse(
    text,
    (_, value, context?: { source?: string }) =>
      typeof value === "number" && !Number.isSafeInteger(value) &&
        /^-?\d+$/.test(context?.source ?? "")
        ? context!.source
        : value,
  );
}

/** The value is JSON if it can be, and a string matches its own text too: `1` takes 1 and "1". */
function isSame(found: unknown, written: string): boolean {
  try {
    return found === written || isDeepStrictEqual(found, parse(written));
  } catch {
    return false;
  }
}

/** A state or a count is no secret, though its name be `keycloak` or `passed`. */
const STATE_OR_COUNT =
  /^(\d{0,3}|true|false|null|up|down|ok|pass|fail|warn|error|(un)?healthy|degraded|unknown)$/i;

function isSecret(name: string, value: unknown): boolean {
  if (Array.isArray(value)) return value.some((each) => isSecret(name, each));
  return typeof value !== "object" && isSecretName(name) && !STATE_OR_COUNT.test(String(value));
}

function matchPath(
  attempt: Attempt,
  document: unknown,
  { shown, path, value }: JsonExpectation,
): string {
  const last = path.findLast((name) => !/^\d+$/.test(name)) ?? "";
  const wanted = value === undefined ? shown : `${shown}=${isSecret(last, value) ? HIDDEN : value}`;
  const show = (found: unknown, own = "") =>
    attempt.excerpt(
      JSON.stringify(found, (name, each) => isSecret(name || own, each) ? HIDDEN : each),
    );
  let found = document;
  for (const [depth, name] of path.entries()) {
    if (typeof found !== "object" || found === null || !Object.hasOwn(found, name)) {
      const where = path.slice(0, depth).join(".") || "the body";
      throw new Failure(
        `expected ${wanted}, but ${where} has no ${name}: it is ${show(found, path[depth - 1])}`,
        MISMATCH,
      );
    }
    found = (found as Record<string, unknown>)[name];
  }
  if (value === undefined || isSame(found, value)) return `has ${wanted}`;
  throw new Failure(
    `expected ${wanted} and got ${isSecret(last, found) ? "another value" : show(found)}`,
    MISMATCH,
  );
}

export function matchJson(attempt: Attempt, body: Uint8Array): string[] {
  let document: unknown;
  try {
    document = parse(decodeText(body));
  } catch {
    throw new Failure(`expected JSON and got ${attempt.quote(body)}`, MISMATCH);
  }
  return attempt.settings.expectJson.map((each) => matchPath(attempt, document, each));
}
