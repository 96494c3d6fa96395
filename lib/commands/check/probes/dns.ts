// Asks the system's resolver, so the hosts file counts, as it does for any other program.
import "node:dns/promises";
import { encode } from "../../../base/text.ts";
import { resolve } from "../../../net/address/resolve.ts";
import type { Probe } from "../attempts/attempt.ts";
import { mismatch } from "../exchange/expect.ts";

export const probe: Probe = async (attempt) => {
  const { expect } = attempt.demands;
  attempt.awaiting("no answer from a name server");
  const addresses = await resolve(attempt.target.address.host, attempt.subject.plan.net.tcp.family);
  attempt.facts.addresses = addresses;
  const matches = (address: string) => expect!.matches(encode(address), attempt.timeLeft());
  if (expect && !addresses.some(matches)) {
    throw mismatch(attempt, expect, encode(addresses.join(", ")));
  }
  return { detail: `resolves to ${addresses.join(", ")}` };
};
