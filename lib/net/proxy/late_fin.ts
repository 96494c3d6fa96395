import { ignore } from "../../base/errors.ts";
import type { Wire } from "../../base/wire.ts";
import type { Driver } from "../driver.ts";
import { ReplyWait } from "../reply_wait.ts";
import type { Proxy } from "./settings.ts";

/** Many proxies close both directions at the first FIN, so this half-close waits for the reply. */
function withLateFin(wire: Wire): Wire {
  const reply = new ReplyWait(wire);
  const over = new AbortController();
  const release = (how: "close" | "reset") => () => {
    over.abort();
    wire[how]();
  };
  return {
    local: wire.local,
    remote: wire.remote,
    async read(buffer) {
      reply.noteWaiting();
      const count = await wire.read(buffer);
      count === null ? over.abort() : reply.noteReceived();
      return count;
    },
    write(bytes) {
      reply.noteSent();
      return wire.write(bytes);
    },
    closeWrite() {
      // A failure of this FIN shows in a read or in the backlog.
      reply.untilSilent(over.signal).then(() => wire.closeWrite())
        .catch(ignore);
      return Promise.resolve();
    },
    backlog: () => wire.backlog?.() ?? 0,
    close: release("close"),
    reset: release("reset"),
  };
}

export function lateFinDriver(wires: Driver<Wire>, { bypasses }: Proxy): Driver<Wire> {
  return {
    ...wires,
    async dial(target, signal) {
      const wire = await wires.dial(target, signal);
      return bypasses?.(target) ? wire : withLateFin(wire);
    },
  };
}
