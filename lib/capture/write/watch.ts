import { type Endpoint, wrapEndpoint } from "../../base/endpoint.ts";
import { codeOf } from "../../base/errors.ts";

/** Hears what one end of a connection does. It only borrows a chunk, for the length of the call. */
export interface Witness {
  send(chunk: Uint8Array): void;
  finish(): void;
  reset(): void;
}

const isReset = (error: unknown) => /^(ECONNRESET|EPIPE|ECONNABORTED)$/.test(codeOf(error) ?? "");

/** The same endpoint, with all that this end and the other do told to their witnesses. */
export function watch(inner: Endpoint, own: Witness, peer: Witness, onOver: () => void): Endpoint {
  const [reader, writer] = [inner.readable.getReader(), inner.writable.getWriter()];
  let over = false;
  // A write can meet a reset while earlier data is still unread, so the reset is told after that.
  let peerHasReset = false;
  const noteFailure = (error: unknown): never => {
    peerHasReset ||= isReset(error);
    throw error;
  };
  const release = (how: "close" | "reset") => {
    if (!over) {
      over = true;
      if (peerHasReset) peer.reset();
      else if (how === "reset") own.reset();
      else own.finish();
      onOver();
    }
    inner[how]();
  };

  return wrapEndpoint(inner, {
    readable: new ReadableStream<Uint8Array>({
      pull: (controller) =>
        reader.read().then(({ value }) => {
          if (value) {
            if (!over) peer.send(value);
            return controller.enqueue(value);
          }
          if (!over && !peerHasReset) peer.finish();
          controller.close();
        }, noteFailure),
    }, { highWaterMark: 0 }),
    writable: new WritableStream<Uint8Array>({
      // Told before it is done, or the answer could be recorded ahead of it.
      write(chunk) {
        if (!over) own.send(chunk);
        return writer.write(chunk).catch(noteFailure);
      },
      close() {
        if (!over) own.finish();
        return writer.close().catch(noteFailure);
      },
      abort: () => release("reset"),
    }),
    close: () => release("close"),
    reset: () => release("reset"),
  });
}
