// The login that a web app demands of each request, and the brake on guessing it.
import { Buffer } from "node:buffer";
import { createHash, timingSafeEqual } from "node:crypto";
import { sourceOf } from "../../base/ip.ts";
import type { Header } from "../../net/http/head.ts";
import { Page, type Request, withHeaders } from "../../net/http/request.ts";
import { isBodiless } from "../../protocols/http/body.ts";
import { type MessageHead, valuesOf } from "../../protocols/http/head.ts";

const CHALLENGE: Header = ["WWW-Authenticate", 'Basic realm="netrex", charset="UTF-8"'];
/** Each wrong guess is forgiven after a while, and a source with this many unforgiven must wait. */
const [FREE_GUESSES, FORGIVEN_AFTER_MS] = [10, 6_000];
/** Beyond this many, all other sources count as one. */
const MAX_SOURCES = 10_000;
const OTHER_SOURCES = "others";
/** The headers of a preflight's answer that a stranger does not get. */
const BEYOND_PREFLIGHT = /^(?!(access-control-.*|allow|vary|content-length|connection)$)/i;

/** When all of a source's wrong guesses will be forgiven, and its last one. The oldest is first. */
export type Guessers = Map<string, { clearAt: number; last: Uint8Array }>;

/** Digests have one length, so comparing them tells nothing of a password's. */
const digestOf = (login: string) => createHash("sha256").update(login.normalize()).digest();

/** What a browser sends, never with a login, before a request from another origin. */
function isPreflight(request: Request): boolean {
  const has = (name: string) => valuesOf(request, name).length > 0;
  return request.method === "OPTIONS" && has("origin") && has("access-control-request-method") &&
    !has("transfer-encoding") && !has("upgrade") &&
    valuesOf(request, "content-length").every((length) => Number(length) === 0);
}

export class LoginGate {
  #logins: Uint8Array[] = [];
  readonly #guessers: Guessers;

  /** Gates with the same logins share `guessers`, or each would allow as many guesses again. */
  constructor(
    logins: readonly string[],
    readonly allowsPreflight: boolean,
    guessers: Guessers = new Map(),
  ) {
    this.#guessers = guessers;
    this.logins = logins;
  }

  /** Each is `USER:PASSWORD`. */
  set logins(logins: readonly string[]) {
    this.#logins = logins.map(digestOf);
  }

  /** Gives the request without its password, which the service never sees, or throws a `Page`. */
  admit(request: Request, from: string, now = performance.now()): Request {
    const [, encoded] = /^basic +(\S+)$/i.exec(valuesOf(request, "authorization").join()) ?? [];
    const isLetIn = (this.allowsPreflight && isPreflight(request)) ||
      (encoded !== undefined && this.#isRight(encoded, from, now));
    if (isLetIn) return withHeaders(request, /^authorization$/i);
    throw new Page(401, "This site needs a login.", [CHALLENGE]);
  }

  /** Many apps answer any method with the page itself, so a preflight gets only what CORS needs. */
  answerTo(request: Request, head: MessageHead): MessageHead {
    if (!this.allowsPreflight || !isPreflight(request)) return head;
    const kept = withHeaders(head, BEYOND_PREFLIGHT);
    if (isBodiless(head.status) || valuesOf(head, "content-length").join() === "0") return kept;
    const { headers } = withHeaders(kept, /^(content-length|connection)$/i);
    throw new Page(head.status, "The rest of this answer needs a login.", headers);
  }

  /** A source that must wait is refused with the right password too, or waiting would cost it nothing. */
  #isRight(encoded: string, from: string, now: number): boolean {
    const source = this.#countedAs(sourceOf(from), now);
    const { clearAt = 0, last } = this.#guessers.get(source) ?? {};
    const wait = Math.ceil((clearAt - now - (FREE_GUESSES - 1) * FORGIVEN_AFTER_MS) / 1000);
    if (wait > 0) {
      const text = `There were too many wrong logins from this address. Try again in ${wait}s.`;
      throw new Page(429, text, [["Retry-After", String(wait)]]);
    }
    const given = digestOf(Buffer.from(encoded, "base64").toString());
    if (this.#logins.filter((login) => timingSafeEqual(login, given)).length > 0) return true;
    // A browser repeats an old password for every part of a page, and learns nothing by that.
    if (last && timingSafeEqual(last, given)) return false;
    this.#guessers.delete(source);
    this.#guessers.set(source, {
      clearAt: Math.max(clearAt, now) + FORGIVEN_AFTER_MS,
      last: given,
    });
    return false;
  }

  #countedAs(source: string, now: number): string {
    for (const [each, { clearAt }] of this.#guessers) {
      if (clearAt > now) break;
      this.#guessers.delete(each);
    }
    return this.#guessers.has(source) || this.#guessers.size < MAX_SOURCES ? source : OTHER_SOURCES;
  }
}
