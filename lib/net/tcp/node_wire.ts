import type { Duplex } from "node:stream";
import { Failure } from "../../base/errors.ts";
import type { Wire } from "../../base/wire.ts";

/** The reading and writing of a wire, over a node stream that allows half-open connections. */
export function nodeStreamIo(stream: Duplex): Pick<Wire, "read" | "write" | "closeWrite"> {
  let arrived: Uint8Array[] = [];
  let ended = false;
  let failure: unknown;
  let wake = () => {};
  const end = (error?: unknown) => {
    if (!ended) failure = error;
    ended = true;
    wake();
  };
  // Data is taken as it comes, because node throws its own buffer away on an error.
  stream.on("data", (bytes: Uint8Array) => {
    arrived.push(bytes);
    stream.pause();
    wake();
  }).on("end", end).on("error", end).on("close", () => end());

  const completion = (start: (done: (error?: Error | null) => void) => void) =>
    new Promise<void>((resolve, reject) => {
      const onClose = () => reject(failure ?? new Failure("the connection is closed", "EPIPE"));
      if (stream.destroyed) return onClose();
      stream.once("close", onClose);
      start((error) => {
        stream.off("close", onClose);
        error ? reject(error) : resolve();
      });
    });

  return {
    async read(buffer) {
      while (arrived.length === 0) {
        if (failure) throw failure;
        if (ended) return null;
        await new Promise<void>((resolve) => {
          wake = resolve;
          stream.resume();
        });
      }
      const [first, ...others] = arrived;
      const count = Math.min(first.length, buffer.length);
      buffer.set(first.subarray(0, count));
      arrived = count < first.length ? [first.subarray(count), ...others] : others;
      return count;
    },
    write: (bytes) => completion((done) => stream.write(bytes, done)).then(() => bytes.length),
    closeWrite: () => completion((done) => stream.end(done)),
  };
}
