// What a dial that takes long is waiting for. The runtime looks a name up and connects in one call,
// so a second lookup is made beside it to tell the two apart.
import "node:dns/promises";
import { formatSocketAddress } from "../../base/endpoint.ts";
import { ignore } from "../../base/errors.ts";
import type { Family } from "../../base/ip.ts";
import { after, onAbort } from "../../base/time.ts";
import { resolve } from "../../net/address/resolve.ts";
import type { Location } from "../../net/driver.ts";

/** A lookup that has taken less has not been shown to be slow. */
const SLOW_LOOKUP_MS = 50;
const MAX_SHOWN = 3;

/** Calls `tell` with the state of the dial, each time that it learns more. */
export function watchLookup(
  { host, port }: Location,
  family: Family | undefined,
  signal: AbortSignal,
  tell: (state: string) => void,
): void {
  const cancel = after(SLOW_LOOKUP_MS, () => tell(`no answer from a name server for ${host}`));
  onAbort(signal, cancel);
  resolve(host, family).then((hosts) => {
    const shown = hosts.slice(0, MAX_SHOWN).map((host) => formatSocketAddress({ host, port }));
    tell(`no answer from ${shown.join(" or ")}, so packets may be dropped`);
  }, ignore).finally(cancel);
}
