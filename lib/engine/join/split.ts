import { recycle } from "../../base/chunk.ts";
import { type Endpoint, wrapEndpoint } from "../../base/endpoint.ts";
import { ignore } from "../../base/errors.ts";

/** One endpoint that is read from `source` and written to `sink`. It owns both. */
export function splitEndpoint(source: Endpoint, sink: Endpoint): Endpoint {
  const close = () => [source, sink].forEach((each) => each.close());
  // A socket that is closed with data unread is reset.
  sink.readable.pipeTo(new WritableStream({ write: recycle })).catch(ignore);
  // The side must stop giving data when its output fails.
  const writer = sink.writable.getWriter();
  writer.closed.catch(close);
  return wrapEndpoint(source, {
    framing: sink.framing === "stream" ? source.framing : sink.framing,
    writable: new WritableStream<Uint8Array>({
      write: (chunk) => writer.write(chunk),
      close: () => writer.close(),
    }),
    gone: sink.gone,
    backlog: () => sink.backlog?.() ?? 0,
    close,
    reset: () => [source, sink].forEach((each) => each.reset()),
  });
}
