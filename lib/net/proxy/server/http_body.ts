// A client's next request may be for another host, and holds the proxy's login. So a target that
// was reached without CONNECT gets one request, and not a byte more.
import type { Wire } from "../../../base/wire.ts";
import { type BodyLength, BodyParser } from "../../../protocols/http/body.ts";

/** Ends at the first byte after the body, and no sooner: many servers give up at a half-close. */
export function endingWithBody(wire: Wire, length: BodyLength): Wire {
  const body = new BodyParser(length, "request", "repair");
  let overran = false;
  return {
    local: wire.local,
    remote: wire.remote,
    async read(buffer) {
      const count = overran ? null : await wire.read(buffer);
      if (count === null) return null;
      const own = body.read(buffer.subarray(0, count), 0);
      overran = own < count;
      return own || null;
    },
    write: (bytes) => wire.write(bytes),
    closeWrite: () => wire.closeWrite(),
    backlog: () => wire.backlog?.() ?? 0,
    close: () => wire.close(),
    reset: () => wire.reset(),
  };
}
