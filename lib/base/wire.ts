import { IDLE, LARGE, MEDIUM, type Pool, SMALL } from "./chunk.ts";
import { type Endpoint, nextEndpointId, type SocketAddress } from "./endpoint.ts";
import { codeOf, Failure } from "./errors.ts";
import { nextTurn, relyOnRuntime, shareTurn } from "./time.ts";

/** A connected byte stream. Handshakes run on a wire, and `wireEndpoint` then makes streams of it. */
export interface Wire extends Pick<Endpoint, "backlog" | "close" | "reset"> {
  readonly local: SocketAddress;
  readonly remote: SocketAddress;
  /** Null at the end. One call at a time. */
  read(buffer: Uint8Array): Promise<number | null>;
  /** May take only a part; see `writeAll`. One call at a time. */
  write(bytes: Uint8Array): Promise<number>;
  closeWrite(): Promise<void>;
  /** For a wire that has a cheaper way to become an endpoint than through `read` and `write`. */
  endpoint?(protocol: string): Endpoint;
}

export async function writeAll(wire: Pick<Wire, "write">, bytes: Uint8Array): Promise<void> {
  let written = 0;
  while (written < bytes.length) {
    written += await wire.write(written === 0 ? bytes : bytes.subarray(written));
  }
}

/** Reads no further than `size`, so that what follows a handshake stays in the wire. */
export async function readExactly(
  wire: Pick<Wire, "read">,
  size: number,
  ifEnded: string,
): Promise<Uint8Array> {
  const bytes = new Uint8Array(size);
  for (let at = 0; at < size;) {
    const count = await wire.read(bytes.subarray(at));
    if (count === null) throw new Failure(ifEnded);
    at += count;
  }
  return bytes;
}

/** A wire that gives back what a handshake read too early. */
export function startingWith(early: Uint8Array, wire: Wire): Wire {
  if (early.length === 0) return wire;
  return {
    local: wire.local,
    remote: wire.remote,
    read(buffer) {
      if (early.length === 0) return wire.read(buffer);
      const part = early.subarray(0, buffer.length);
      buffer.set(part);
      early = early.subarray(part.length);
      return Promise.resolve(part.length);
    },
    get endpoint() {
      return early.length === 0 ? wire.endpoint?.bind(wire) : undefined;
    },
    write: (bytes) => wire.write(bytes),
    closeWrite: () => wire.closeWrite(),
    backlog: () => wire.backlog?.() ?? 0,
    close: () => wire.close(),
    reset: () => wire.reset(),
  };
}

/** The first bounds the buffers that busy or stalled connections hold, and the second idle ones. */
const MAX_LARGE_READERS = 16;
const MAX_WIRES_ON_SMALL = 256;
let largeReaders = 0;
let openWires = 0;

/**
 * Deno's own `conn.readable` and `conn.writable` will not do: each closes the whole socket when its
 * own direction ends.
 *
 * A waiting read pins its buffer, so it waits on a small one, and takes a large one only after a
 * full read has shown that more is there.
 */
class WireEndpoint implements Endpoint {
  readonly id = nextEndpointId();
  readonly framing = "stream";
  readonly local: SocketAddress;
  readonly remote: SocketAddress;
  readonly #wire: Wire;
  #readable?: ReadableStream<Uint8Array>;
  #writable?: WritableStream<Uint8Array>;
  /** Set while the last read filled its buffer. */
  #busyPool?: Pool;
  #unwritten = 0;
  #lastWrite?: Promise<void>;
  #closed = false;

  constructor(wire: Wire, readonly protocol: string) {
    this.#wire = wire;
    this.local = wire.local;
    this.remote = wire.remote;
    openWires++;
    relyOnRuntime(+1);
  }

  // Made on first use: the runtime loads its stream code only then, and a scan never needs it.
  get readable(): ReadableStream<Uint8Array> {
    return this.#readable ??= new ReadableStream(
      { pull: (controller) => this.#pull(controller) },
      { highWaterMark: 0 },
    );
  }

  get writable(): WritableStream<Uint8Array> {
    return this.#writable ??= new WritableStream({
      write: (chunk) => this.#lastWrite = this.#write(chunk),
      close: () => this.#wire.closeWrite(),
      abort: () => this.reset(),
    });
  }

  #setBusy(busy: boolean): void {
    if (this.#busyPool === LARGE) largeReaders--;
    this.#busyPool = !busy ? undefined : largeReaders < MAX_LARGE_READERS ? LARGE : MEDIUM;
    if (this.#busyPool === LARGE) largeReaders++;
  }

  async #pull(controller: ReadableStreamDefaultController<Uint8Array>): Promise<void> {
    const pool = this.#busyPool ?? (openWires > MAX_WIRES_ON_SMALL ? IDLE : SMALL);
    // A sender that is always ahead of us would otherwise keep timers and other peers waiting.
    if (this.#busyPool) await shareTurn();
    const buffer = pool.take();
    let count: number | null = null;
    try {
      if (!this.#closed) count = await this.#wire.read(new Uint8Array(buffer));
    } catch (error) {
      // A close may leave the read running, so its buffer is not used again.
      if (this.#closed) return controller.close();
      throw error;
    } finally {
      this.#setBusy(count === pool.size && !this.#closed);
    }
    if (count !== null) return controller.enqueue(pool.chunkOf(buffer, count));
    pool.giveBack(buffer);
    if (this.#unwritten > 0) await this.#raiseResetOfWrite();
    controller.close();
  }

  /** The kernel reports a reset once. If a write got it, the read shows only an end, so this fails it. */
  async #raiseResetOfWrite(): Promise<void> {
    try {
      // If there was no reset the write may stay blocked, so it gets only one turn to fail.
      await Promise.race([this.#lastWrite, nextTurn()]);
    } catch (error) {
      if (codeOf(error) === "ECONNRESET" && !this.#closed) throw error;
    }
  }

  async #write(chunk: Uint8Array): Promise<void> {
    this.#unwritten = chunk.length;
    for (let rest = chunk; this.#unwritten > 0;) {
      this.#unwritten = rest.length - await this.#wire.write(rest);
      if (this.#unwritten > 0) rest = rest.subarray(-this.#unwritten);
    }
  }

  backlog(): number {
    const unacknowledged = this.#closed ? -1 : this.#wire.backlog?.() ?? 0;
    return unacknowledged < 0 ? -1 : unacknowledged + this.#unwritten;
  }

  #release(how: "close" | "reset"): void {
    if (this.#closed) return;
    this.#closed = true;
    openWires--;
    relyOnRuntime(-1);
    this.#setBusy(false);
    this.#wire[how]();
  }

  close(): void {
    this.#release("close");
  }

  reset(): void {
    this.#release("reset");
  }
}

export function wireEndpoint(wire: Wire, protocol: string): Endpoint {
  return wire.endpoint?.(protocol) ?? new WireEndpoint(wire, protocol);
}
