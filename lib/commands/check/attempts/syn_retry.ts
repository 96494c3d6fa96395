// For `--wait` on a port whose packets are dropped. The kernel repeats a SYN only after a second or
// more, so new connections are tried beside the first. Only one is ever spoken on.
import { ignore } from "../../../base/errors.ts";
import { onAbort, sleep, withDeadline } from "../../../base/time.ts";
import type { Wire } from "../../../base/wire.ts";
import type { Address } from "../../../net/address/address.ts";
import type { NetOptions } from "../../../net/settings.ts";
import { resolve } from "../../../net/address/resolve.ts";
import { dialTcp } from "../../../net/tcp/tcp.ts";
import type { Dial } from "./attempt.ts";

/** A knock lasts until the next, and a shorter one would miss most answers from another host. */
const MIN_PERIOD_MS = 100;

const close = (wire: Wire) => wire.close();

/** One socket at a time, to each address in turn. Gives nothing if `signal` aborts first. */
async function knock(
  { host, port }: Address,
  net: NetOptions,
  period: number,
  signal: AbortSignal,
): Promise<Wire | undefined> {
  // In two steps, so that a process which was held up first sees a connection made meanwhile.
  await sleep(period / 2, signal);
  await sleep(period / 2, signal);
  if (signal.aborted) return;
  // Only once: a lookup cannot be cancelled, so slow ones would pile up.
  const hosts = await resolve(host, net.family);
  for (let turn = 0; !signal.aborted; turn++) {
    const next = performance.now() + period;
    const target = { host: hosts[turn % hosts.length], port };
    const dial = (signal: AbortSignal) => dialTcp(target, net, signal);
    const wire = await withDeadline(period, signal, dial, close).catch(ignore);
    if (wire) return wire;
    await sleep(next - performance.now(), signal);
  }
}

/** The first connection alone decides a failure, since it may only be slow. */
export function knockingEvery(interval: number): Dial {
  const period = Math.max(interval, MIN_PERIOD_MS);
  return (address, net, signal) =>
    new Promise((resolve, reject) => {
      const decided = new AbortController();
      const decide = () => decided.abort("the dial is over");
      const offer = (wire?: Wire) => {
        if (!wire) return;
        if (decided.signal.aborted) return wire.close();
        decide();
        resolve(wire);
      };
      onAbort(signal, decide);
      dialTcp(address, net, decided.signal).then(offer, (error) => {
        decide();
        reject(error);
      });
      knock(address, net, period, decided.signal).then(offer, ignore);
    });
}
