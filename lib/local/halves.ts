// Streams over plain functions, for local endpoints.
import { LARGE, type Pool, SMALL } from "../base/chunk.ts";
import { type Endpoint, localEndpoint } from "../base/endpoint.ts";
import type { Wire } from "../base/wire.ts";

/** The protocol of an input that someone types. */
export const TERMINAL = "terminal";

/** One call of each at a time. */
export interface Halves {
  /** Null at the end. */
  read(): Promise<Uint8Array | null>;
  /** Borrows the chunk. */
  write(chunk: Uint8Array): Promise<void>;
  closeWrite(): Promise<void> | void;
}

/** Waits on a small buffer, and takes a large one only when a full read shows that more is there. */
export function chunksFrom(source: Pick<Wire, "read">): Halves["read"] {
  let pool: Pool = SMALL;
  return async () => {
    const [used, buffer] = [pool, pool.take()];
    const count = await source.read(new Uint8Array(buffer));
    pool = (count ?? 0) >= SMALL.size ? LARGE : SMALL;
    if (count !== null) return used.chunkOf(buffer, count);
    used.giveBack(buffer);
    return null;
  };
}

/** A read that never gives data and never ends. */
export const never = (): Promise<never> => new Promise(() => {});

/** `endReading` settles a read that is waiting on something that cannot be cancelled. */
function streamsOver(halves: Halves, onWriteFailure?: () => void) {
  let controller: ReadableStreamDefaultController<Uint8Array> | undefined;
  function endReading(): void {
    controller?.close();
    controller = undefined;
  }
  const readable = new ReadableStream<Uint8Array>({
    start: (given) => void (controller = given),
    pull: () =>
      halves.read().then((chunk) => chunk ? controller?.enqueue(chunk) : endReading(), (error) => {
        controller?.error(error);
        controller = undefined;
      }),
  }, { highWaterMark: 0 });
  const fail = (error: unknown) => {
    onWriteFailure?.();
    throw error;
  };
  const writable = new WritableStream<Uint8Array>({
    write: (chunk) => halves.write(chunk).catch(fail),
    close: () => Promise.try(() => halves.closeWrite()).catch(fail),
  });
  return { readable, writable, endReading };
}

/** `parts.close` is called once. */
export function endpointOver(name: string, halves: Halves, parts: Partial<Endpoint>): Endpoint {
  const { readable, writable, endReading } = streamsOver(halves, () => endReading());
  let closed = false;
  function close(): void {
    if (closed) return;
    closed = true;
    endReading();
    parts.close?.();
  }
  return localEndpoint(name, { ...parts, readable, writable, close });
}

/** Takes the endpoint's streams for good. */
export function halvesOf(endpoint: Endpoint): Halves {
  const [reader, writer] = [endpoint.readable.getReader(), endpoint.writable.getWriter()];
  return {
    read: () => reader.read().then(({ value }) => value ?? null),
    write: (chunk) => writer.write(chunk),
    closeWrite: () => writer.close(),
  };
}
