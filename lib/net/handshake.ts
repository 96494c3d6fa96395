// What the handshakes of TLS, WebSocket and proxies share.
import { formatSocketAddress, type Listener } from "../base/endpoint.ts";
import { causeOf, codeOf, Failure } from "../base/errors.ts";
import { Inbox } from "../base/inbox.ts";
import { type Reporter, throttledWarning } from "../base/reporter.ts";
import { onAbort, runningTime, sleep, withDeadline } from "../base/time.ts";
import type { Wire } from "../base/wire.ts";
import { spareDescriptors } from "../os/process.ts";

export const HANDSHAKE_MS = 10_000;
const MAX_HANDSHAKES = 512;
/** Under a low `ulimit -n`, handshakes get this much of it, so that others can still dial. */
const DESCRIPTOR_SHARE = 1 / 4;
/** So few would be a small burst, so there only a handshake that has taken this long makes way. */
const [STALLED_MS, LOOK_MS] = [1_000, 10];
/** Clients that are through their handshake and wait for a turn. The rest wait in the kernel. */
const MAX_READY = 64;

/** Runs a handshake, and closes the wire if it fails or `signal` aborts first. */
export async function closingOnFailure<Result>(
  wire: Pick<Wire, "close">,
  signal: AbortSignal,
  handshake: () => Promise<Result>,
): Promise<Result> {
  const withdraw = onAbort(signal, () => wire.close());
  try {
    const result = await handshake();
    signal.throwIfAborted();
    return result;
  } catch (error) {
    wire.close();
    throw signal.aborted ? signal.reason : error;
  } finally {
    withdraw();
  }
}

/** Adds `state` to the error if time runs out during `work`: the deadline cannot know how far it got. */
export function awaiting<Result>(
  state: string,
  signal: AbortSignal,
  work: Promise<Result>,
): Promise<Result> {
  if (signal.aborted) return work;
  return work.finally(onAbort(signal, () => {
    if (codeOf(signal.reason) === "ETIMEDOUT") signal.reason.message += `: ${state}`;
  }));
}

/** Shows no more of what came than its first word, since a request line may hold a token. */
export function notSpoken(protocol: string, opening: Uint8Array, who = "the peer"): Failure {
  const [word] = /^[!-~]{3,}/.exec(String.fromCharCode(...opening.subarray(0, 32))) ?? [];
  const isTls = (opening[0] === 21 || opening[0] === 22) && opening[1] === 3;
  const sent = isTls ? "a TLS record" : word ? `'${word}'` : `0x${opening.subarray(0, 8).toHex()}`;
  return new Failure(`${who} does not speak ${protocol}: it began with ${sent}`, "EPROTO");
}

/**
 * A listener of the clients that get through `handshake`. Handshakes run side by side, each with a
 * deadline, and when there are too many the oldest makes way: a stalled one holds up nobody.
 */
export function handshaking<Client extends { reset(): void }>(
  wires: Listener<Wire>,
  protocol: string,
  reporter: Reporter,
  handshake: (wire: Wire, signal: AbortSignal) => Promise<Client>,
): Listener<Client> {
  const capacity = Math.min(MAX_HANDSHAKES, Math.ceil(spareDescriptors() * DESCRIPTOR_SHARE));
  /** Each with the time at which it began, the oldest first. */
  const running = new Map<AbortController, number>();
  const ready = new Inbox<Client>(MAX_READY + MAX_HANDSHAKES, (client) => client.reset());
  const warn = throttledWarning(reporter);
  let waiting = 0;
  let wake = () => {};
  let closed = false;

  async function greet(wire: Wire): Promise<void> {
    const controller = new AbortController();
    running.set(controller, runningTime());
    try {
      const attempt = (signal: AbortSignal) => handshake(wire, signal);
      const client = await withDeadline(
        HANDSHAKE_MS,
        controller.signal,
        attempt,
        (late) => late.reset(),
      );
      running.delete(controller);
      waiting++;
      await ready.put(client);
      waiting--;
      wake();
    } catch (error) {
      running.delete(controller);
      wire.close();
      if (closed) return;
      const peer = formatSocketAddress(wire.remote);
      const message = `${protocol} handshake with ${peer} failed: ${causeOf(error)}`;
      // A port check connects and leaves, and is no cause for alarm.
      if (codeOf(error) === "ENODATA") reporter.detail("handshake", message, { peer });
      else warn(message);
    }
  }

  async function makeRoom(): Promise<void> {
    while (running.size >= capacity) {
      const [[oldest, began]] = running;
      if (capacity < MAX_HANDSHAKES && runningTime() - began < STALLED_MS) await sleep(LOOK_MS);
      else if (running.delete(oldest)) {
        oldest.abort(new Failure(`it was the oldest of ${capacity} unfinished handshakes`));
      }
    }
  }

  (async () => {
    for (let wire; (wire = await wires.accept());) {
      if (running.size >= capacity) await makeRoom();
      if (closed) return wire.reset();
      greet(wire);
      while (waiting >= Math.min(MAX_READY, capacity)) {
        await new Promise<void>((resolve) => wake = resolve);
      }
    }
  })();

  return {
    protocol,
    addresses: wires.addresses,
    accept: () => ready.take(),
    close() {
      closed = true;
      wires.close();
      ready.close();
      for (const controller of running.keys()) controller.abort();
    },
  };
}
