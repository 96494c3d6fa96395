// Windows' named pipes, as a transport.
import type { Listener } from "../../base/endpoint.ts";
import type { Reporter } from "../../base/reporter.ts";
import { sleep } from "../../base/time.ts";
import type { Wire } from "../../base/wire.ts";
import { PipeEnd } from "../../os/windows/named_pipe.ts";
import type { Driver, Location } from "../driver.ts";
import { listenerOver } from "../listen/acceptor.ts";

const BUSY_RETRY_MS = 10;
const CLIENT = { host: "(unnamed)" };

function pipeWire(end: PipeEnd, path: string): Wire {
  const ends = [CLIENT, { host: path }];
  const [local, remote] = end.kind === "server" ? ends.reverse() : ends;
  return {
    local,
    remote,
    read: (buffer) => end.read(buffer),
    write: (bytes) => end.write(bytes),
    closeWrite: () => end.closeWrite(),
    close: () => end.close(),
    reset: () => end.close(),
  };
}

/** A pipe has no backlog, so a client tries again until the server has an instance free. */
async function dialPipe({ host }: Location, signal: AbortSignal): Promise<Wire> {
  while (true) {
    signal.throwIfAborted();
    const end = PipeEnd.open(host);
    if (end) return pipeWire(end, host);
    await sleep(BUSY_RETRY_MS, signal);
  }
}

function listenPipe({ host }: Location, reporter: Reporter): Listener<Wire> {
  let waiting = PipeEnd.create(host, true);
  let closed = false;
  const listening = {
    local: { host },
    async accept() {
      const end = waiting;
      try {
        await end.untilConnected();
      } catch (error) {
        if (!closed) waiting = PipeEnd.create(host, false);
        end.close();
        throw error;
      }
      // The name is ours only while an instance exists.
      waiting = PipeEnd.create(host, false);
      return pipeWire(end, host);
    },
    close() {
      closed = true;
      waiting.close();
    },
  };
  return listenerOver("pipe", { sockets: [listening], addresses: [{ host }] }, reporter);
}

export function pipeDriver(reporter: Reporter): Driver<Wire> {
  return { dial: dialPipe, listen: (location) => Promise.try(listenPipe, location, reporter) };
}
