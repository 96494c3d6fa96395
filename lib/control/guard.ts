// Who may use the control port. A web page on another site can send requests to loopback, and can
// make its own name lead there, so browsers are held to our origin and our names.
import { equals } from "../base/bytes.ts";
import { parseIp } from "../base/ip.ts";
import { encode } from "../base/text.ts";
import { Rejection } from "./input.ts";
import { type ControlSettings, isLoopbackHost } from "./settings.ts";

export const isBrowser = (headers: Headers) =>
  headers.get("user-agent")?.startsWith("Mozilla/") === true;

/** The port is not compared, since ssh or a container may have mapped it. */
function hasOurHost(headers: Headers, { address }: ControlSettings): boolean {
  const host = /^\[(.*)\](?::\d+)?$|^([^:]*)(?::\d+)?$/.exec(headers.get("host") ?? "");
  const name = (host?.[1] ?? host?.[2] ?? "").toLowerCase();
  if (name === "") return false;
  if (isLoopbackHost(name) || name === address.host) return true;
  // No other site can have an address as its name and still lead here.
  return address.transport === "tcp" && !isLoopbackHost(address.host) &&
    (parseIp(name) !== undefined || name === Deno.hostname().toLowerCase());
}

export function refuseForeignHost(headers: Headers, settings: ControlSettings): void {
  if (hasOurHost(headers, settings)) return;
  throw new Rejection(403, "the Host is not this control port's; use its IP address, or localhost");
}

export function refuseOtherSites(headers: Headers, settings: ControlSettings): void {
  const origin = headers.get("origin");
  if (origin !== null && origin.toLowerCase() !== `http://${headers.get("host")}`.toLowerCase()) {
    throw new Rejection(403, "requests from another Origin are not allowed");
  }
  if (origin !== null || isBrowser(headers) || headers.has("sec-fetch-site")) {
    refuseForeignHost(headers, settings);
  }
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
