// For `--wait` on a port whose packets are dropped. The kernel repeats a SYN only after a second or
// more, so new connections are tried beside the first. Only one is ever spoken on.
import { ignore } from "../../base/errors.ts";
import type { Family } from "../../base/ip.ts";
import { onAbort, sleep, withDeadline } from "../../base/time.ts";
import type { Wire } from "../../base/wire.ts";
import { resolve } from "../../net/address/resolve.ts";
import type { Location } from "../../net/driver.ts";
import type { Dial } from "./attempt.ts";

/** A redial lasts until the next, and a shorter one would miss most answers from another host. */
const MIN_PERIOD_MS = 100;

const close = (wire: Wire) => wire.close();

/** One socket at a time, to each address in turn. Gives nothing if `signal` aborts first. */
async function redial(
  { host, port }: Location,
  dial: Dial,
  family: Family | undefined,
  period: number,
  signal: AbortSignal,
): Promise<Wire | undefined> {
  // In two steps, so that a process which was held up first sees a connection made meanwhile.
  await sleep(period / 2, signal);
  await sleep(period / 2, signal);
  if (signal.aborted) return;
  // Only once: a lookup cannot be cancelled, so slow ones would pile up.
  const hosts = await resolve(host, family);
  for (let turn = 0; !signal.aborted; turn++) {
    const next = performance.now() + period;
    const target = { host: hosts[turn % hosts.length], port };
    const open = (signal: AbortSignal) => dial(target, signal);
    const wire = await withDeadline(period, signal, open, close).catch(ignore);
    if (wire) return wire;
    await sleep(next - performance.now(), signal);
  }
}

/** The first connection alone decides a failure, since it may only be slow. */
export function withSynRetry(interval: number, dial: Dial, family?: Family): Dial {
  const period = Math.max(interval, MIN_PERIOD_MS);
  return (address, signal) =>
    new Promise((resolve, reject) => {
      const decided = new AbortController();
      const decide = () => decided.abort("a second try connected first");
      const offer = (wire?: Wire) => {
        if (!wire) return;
        if (decided.signal.aborted) return wire.close();
        decide();
        resolve(wire);
      };
      onAbort(signal, decide);
      dial(address, decided.signal).then(offer, (error) => {
        decide();
        reject(error);
      });
      redial(address, dial, family, period, decided.signal).then(offer, ignore);
    });
}
