// Who may use the control port. A web page on another site can send requests to loopback, and can
// make its own name lead there, so browsers are held to our origin and our names.
import { equals } from "../base/bytes.ts";
import { parseIp } from "../base/ip.ts";
import { encode } from "../base/text.ts";
import { Rejection } from "../engine/rejection.ts";
import { type ControlSettings, isLoopbackHost } from "./settings.ts";

export const isBrowser = (headers: Headers) =>
  headers.get("user-agent")?.startsWith("Mozilla/") === true;

/** The port is left out, since ssh or a container may have mapped it. */
function hostName(headers: Headers): string {
  const host = /^\[(.*)\](?::\d+)?$|^([^:]*)(?::\d+)?$/.exec(headers.get("host") ?? "");
  return (host?.[1] ?? host?.[2] ?? "").toLowerCase();
}

function hasOurHost(headers: Headers, { address }: ControlSettings): boolean {
  const name = hostName(headers);
  if (name === "") return false;
  if (isLoopbackHost(name) || name === address.host) return true;
  // No other site can have an address as its name and still lead here.
  return address.transport === "tcp" && !isLoopbackHost(address.host) &&
    (parseIp(name) !== undefined || name === Deno.hostname().toLowerCase());
}

/** With a token any name will do, such as a TLS forward's: a site that leads here does not have it. */
export function refuseForeignHost(headers: Headers, settings: ControlSettings): void {
  if (settings.token !== undefined || hasOurHost(headers, settings)) return;
  throw new Rejection(403, "the Host is not this control port's; use its IP address, or localhost");
}

/** Addresses, and names such as a container's, which nobody can register. */
const isNoSite = (name: string) =>
  parseIp(name) !== undefined || /^[\w-]+$|\.(internal|localhost)$/.test(name);

/** A page can choose its User-Agent, and its plain GET bears no other mark of a browser. */
function mayBeFromSite(headers: Headers, { address, token }: ControlSettings): boolean {
  const isUnlocked = token === undefined && address.transport === "tcp" &&
    isLoopbackHost(address.host);
  return isUnlocked && headers.has("host") && !isNoSite(hostName(headers));
}

export function refuseOtherSites(headers: Headers, settings: ControlSettings): void {
  const origin = headers.get("origin");
  // Behind a TLS forward, our own page is at an https address.
  const ours = ["http", "https"].map((scheme) =>
    `${scheme}://${headers.get("host")}`.toLowerCase()
  );
  if (origin !== null && !ours.includes(origin.toLowerCase())) {
    throw new Rejection(403, "requests from another Origin are not allowed");
  }
  const isFromPage = origin !== null || isBrowser(headers) || headers.has("sec-fetch-site");
  if (isFromPage || mayBeFromSite(headers, settings)) refuseForeignHost(headers, settings);
}

/** A client that takes only a URL can give the token as the password in it. */
function offeredToken(headers: Headers): string {
  const [, scheme, value] = /^(\w+) +(\S+)$/.exec(headers.get("authorization") ?? "") ?? [];
  if (scheme?.toLowerCase() === "bearer") return value;
  try {
    return scheme?.toLowerCase() === "basic" ? atob(value).replace(/^[^:]*:/, "") : "";
  } catch {
    return "";
  }
}

const digest = async (text: string) =>
  new Uint8Array(await crypto.subtle.digest("SHA-256", encode(text)));

/** Digests are compared, so the time that it takes tells nothing of the token. */
export async function requireToken(headers: Headers, { token }: ControlSettings): Promise<void> {
  if (token === undefined) return;
  const offered = offeredToken(headers);
  if (equals(await digest(offered), await digest(token))) return;
  throw new Rejection(401, offered ? "the token is wrong" : "this control port needs a token");
}
