// Asks the system's resolver, so the hosts file counts, as it does for any other program.
import "node:dns/promises";
import { encode } from "../../base/text.ts";
import { resolve } from "../../net/address/resolve.ts";
import type { Probe } from "../attempts/attempt.ts";
import { mismatch } from "../exchange/expect.ts";
import { parseIp } from "../../base/ip.ts";
import type { Address } from "../../net/address/address.ts";
import type { CheckTarget } from "../model.ts";
import { hostAndPort, type Url } from "../url.ts";

export const probe: Probe = async (attempt) => {
  const { expect } = attempt.settings;
  attempt.awaiting("no answer from a name server");
  const addresses = await resolve(attempt.target.address.host, attempt.settings.family);
  attempt.facts.addresses = addresses;
  const matches = (address: string) => expect!.matches(encode(address), attempt.timeLeft());
  if (expect && !addresses.some(matches)) {
    throw mismatch(attempt, expect, encode(addresses.join(", ")));
  }
  return { detail: `resolves to ${addresses.join(", ")}` };
};

export function readUrl(url: Url): CheckTarget {
  const { host, port } = hostAndPort(url);
  if (url.tls) throw url.bad("netrex cannot obey +tls here: it asks the system's resolver");
  if (port !== 0 || url.user !== undefined || url.path.length > 1 || url.query) {
    throw url.bad("write dns://NAME, which asks the system's resolver");
  }
  if (/^\*?$|^\//.test(host) || parseIp(host)) throw url.bad("it needs a name to look up");
  const address: Address = { transport: "tcp", host, port };
  return { kind: "dns", label: `dns://${url.authority}`, address, secrets: [] };
}
