// `--follow`: the request that each redirect leads to (RFC 9110, section 15.4).
import { Failure } from "../../../base/errors.ts";
import { HIDDEN } from "../../../base/secrets.ts";
import { type Head, type Header, hostHeader } from "../../../net/http/head.ts";
import { type Attempt, UNJUDGED } from "../../attempts/attempt.ts";
import { type CheckTarget, usesTls } from "../../model.ts";
import { withoutSecretParameters } from "../../secrets.ts";
import { CookieJar } from "./cookies.ts";

const MAX_REDIRECTS = 20;
/** Any other header of `-H` may be a secret, whatever its name. */
const FOR_ANY_ORIGIN = /^(accept(-\w+)?|user-agent|content-type|transfer-encoding)$/i;
const OF_THE_BODY = /^(content-|transfer-encoding$)/i;
/** A shorter one is a setting, such as a language. */
const LEAST_SECRET_COOKIE = 8;
/** OAuth's and CAS's. A short one is more likely an error's number. */
const ONE_TIME_LOGIN = /(?<=[?&](?:code|ticket)=)[^&]{8,}/gi;

export interface Request {
  readonly target: CheckTarget;
  readonly method: string;
  readonly headers: readonly Header[];
  readonly body?: Uint8Array;
}

/** Where a response redirects to, as it was written. */
export function locationOf({ start: [, status], headers }: Head): string | undefined {
  const location = /^30[12378]$/.test(status) ? headers.get("location") : undefined;
  // A head is read one character to a byte.
  return location?.replace(
    /[\x80-\xff]/g,
    (byte) => `%${byte.charCodeAt(0).toString(16).toUpperCase()}`,
  );
}

export function shownLocation(attempt: Attempt, location: string): string {
  const bare = location.replace(/#.*/s, "").replace(/(?<=\/\/)[^/?]*@/, "");
  return attempt.excerpt(withoutSecretParameters(bare).replace(ONE_TIME_LOGIN, HIDDEN));
}

function urlOf(target: CheckTarget): URL {
  return new URL(
    `${usesTls(target) ? "https" : "http"}://${hostHeader(target.address)}${target.path}`,
  );
}

export class Redirects {
  count = 0;
  readonly #jar = new CookieJar();
  readonly #seen = new Set<string>();
  readonly #home: URL;
  #url: URL;

  constructor(readonly attempt: Attempt, readonly first: Request) {
    this.#url = this.#home = urlOf(first.target);
    this.#seen.add(`${first.method} ${this.#url} `);
  }

  /** The URL of the newest request, without its origin if that is the first one's. */
  get shown(): string {
    const { origin, pathname, search, href } = this.#url;
    return shownLocation(this.attempt, origin === this.#home.origin ? pathname + search : href);
  }

  #targetFor(url: URL): CheckTarget {
    const { target } = this.first;
    const path = url.pathname + url.search;
    if (url.origin === this.#home.origin) return { ...target, path };
    const tls = url.protocol === "https:";
    const [host, port] = [
      url.hostname.replace(/^\[|\]$/g, ""),
      Number(url.port || (tls ? 443 : 80)),
    ];
    const { kind, label, secrets, socket } = target;
    const foreign = url.hostname !== this.#home.hostname;
    return {
      kind,
      label,
      secrets,
      socket,
      path,
      foreign,
      address: { transport: tls ? "tls" : "tcp", host, port },
    };
  }

  next(last: Request, head: Head, location: string): Request {
    this.#jar.store(this.#url, head.headers.get("set-cookie"));
    const url = URL.parse(location, this.#url);
    if (!url || !/^https?:$/.test(url.protocol)) {
      throw new Failure(
        `redirected to ${shownLocation(this.attempt, location)}, which is no HTTP URL`,
        UNJUDGED,
      );
    }
    url.hash = "";
    this.#url = url;
    const status = Number(head.start[1]);
    const becomesGet = status === 303
      ? last.method !== "HEAD"
      : status < 303 && last.method === "POST";
    const [method, body] = becomesGet ? ["GET"] : [last.method, last.body];
    const cookies = this.#jar.pairsFor(url);
    for (const value of cookies.map((pair) => pair.slice(pair.indexOf("=") + 1))) {
      if (value.length >= LEAST_SECRET_COOKIE) this.attempt.learntSecrets.add(value);
    }
    // A login may pass through one page twice, the second time with a cookie.
    const step = `${method} ${url} ${cookies}`;
    if (this.#seen.has(step)) throw new Failure(`the redirects form a loop, back to ${this.shown}`);
    if (++this.count > MAX_REDIRECTS) {
      throw new Failure(`more than ${MAX_REDIRECTS} redirects, the last to ${this.shown}`);
    }
    this.#seen.add(step);

    const given = this.first.headers.filter(([name]) =>
      (url.origin === this.#home.origin || FOR_ANY_ORIGIN.test(name)) &&
      (body || !OF_THE_BODY.test(name))
    );
    const isCookie = ([name]: Header) => name.toLowerCase() === "cookie";
    const cookie = [...given.filter(isCookie).map(([, value]) => value), ...cookies].join("; ");
    const headers = given.filter((header) => !isCookie(header));
    if (cookie) headers.push(["Cookie", cookie]);
    return { target: this.#targetFor(url), method, headers, body };
  }
}
