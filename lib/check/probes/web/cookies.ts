// The cookies of one chain of redirects (RFC 6265, section 5).
import { parseIp } from "../../../base/ip.ts";

const MAX_COOKIES = 50;
const MAX_COOKIE_BYTES = 4096;

interface Cookie {
  readonly pair: string;
  readonly domain: string;
  readonly hostOnly: boolean;
  readonly path: string;
  readonly secure: boolean;
}

const isWithin = (host: string, domain: string) =>
  host === domain || (!parseIp(host) && domain.includes(".") && host.endsWith(`.${domain}`));

const isUnder = (path: string, prefix: string) =>
  path === prefix || path.startsWith(prefix.endsWith("/") ? prefix : `${prefix}/`);

export class CookieJar {
  readonly #cookies = new Map<string, Cookie>();

  /** `joined` is every Set-Cookie of a response, with commas between. A date has one too. */
  store(url: URL, joined = ""): void {
    for (const text of joined.split(/, (?=[^\s;,=]+=)/)) {
      const [pair, ...rest] = text.split(";").map((part) => part.trim());
      if (!/^[!-<>-~]+=[ -~]*$/.test(pair) || pair.length > MAX_COOKIE_BYTES) continue;
      const attributes = new Map(rest.map((part) => {
        const [name, ...value] = part.split("=");
        return [name.trim().toLowerCase(), value.join("=").trim()];
      }));
      const named = attributes.get("domain")?.replace(/^\./, "").toLowerCase();
      const domain = named || url.hostname;
      if (!isWithin(url.hostname, domain)) continue;
      const given = attributes.get("path");
      const path = given?.startsWith("/") ? given : url.pathname.replace(/\/[^/]*$/, "") || "/";
      const key = `${pair.split("=")[0]} ${domain} ${path}`;
      const expired = attributes.has("max-age")
        ? Number(attributes.get("max-age")) <= 0
        : Date.parse(attributes.get("expires") ?? "") <= Date.now();
      if (expired) this.#cookies.delete(key);
      else if (this.#cookies.has(key) || this.#cookies.size < MAX_COOKIES) {
        this.#cookies.set(key, {
          pair,
          domain,
          path,
          hostOnly: !named,
          secure: attributes.has("secure"),
        });
      }
    }
  }

  /** Each as `name=value`. */
  pairsFor({ hostname, pathname, protocol }: URL): string[] {
    // Browsers count this machine as secure.
    const isSecure = protocol === "https:" || /^(localhost|127\.[\d.]+|\[::1\])$/.test(hostname);
    return [...this.#cookies.values()].filter(({ domain, hostOnly, path, secure }) =>
      (hostOnly ? hostname === domain : isWithin(hostname, domain)) && isUnder(pathname, path) &&
      (isSecure || !secure)
    ).sort((one, other) => other.path.length - one.path.length).map(({ pair }) => pair);
  }
}
