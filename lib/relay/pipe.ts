// A connection inside the process. It lets a gateway, or another tunnel, be a route's client.
import { copyOf } from "../base/chunk.ts";
import { type Endpoint, nextEndpointId, type SocketAddress } from "../base/endpoint.ts";
import { Failure } from "../base/errors.ts";

/** A write waits for a read, so nothing is ever inside for a failure to discard. */
class Direction {
  #controller!: ReadableStreamDefaultController<Uint8Array>;
  #isWanted = false;
  #wake?: () => void;
  isOver = false;
  readonly readable = new ReadableStream<Uint8Array>({
    start: (controller) => void (this.#controller = controller),
    pull: () => {
      this.#isWanted = true;
      this.#wake?.();
    },
    cancel: () => {
      this.isOver = true;
      this.#wake?.();
    },
  }, { highWaterMark: 0 });

  async write(chunk: Uint8Array): Promise<void> {
    if (!this.#isWanted && !this.isOver) await new Promise<void>((wake) => this.#wake = wake);
    if (this.isOver) throw new Failure("the connection is closed", "EPIPE");
    this.#isWanted = false;
    this.#controller.enqueue(copyOf(chunk));
  }

  end(error?: Error): void {
    if (this.isOver) return;
    this.isOver = true;
    if (error) this.#controller.error(error);
    else this.#controller.close();
    this.#wake?.();
  }
}

export class PipeEnd implements Endpoint {
  readonly id = nextEndpointId();
  readonly readable: ReadableStream<Uint8Array>;
  readonly writable: WritableStream<Uint8Array>;
  readonly #gone = Promise.withResolvers<void>();
  readonly gone = this.#gone.promise;
  /** Where the data that is written here goes next, so that a slow reader there shows here. */
  onward?: Endpoint;
  other!: PipeEnd;

  constructor(
    readonly protocol: string,
    readonly framing: Endpoint["framing"],
    readonly local: SocketAddress,
    readonly remote: SocketAddress,
    readonly incoming: Direction,
    readonly outgoing: Direction,
  ) {
    this.readable = incoming.readable;
    this.writable = new WritableStream({
      write: (chunk) => outgoing.write(chunk),
      close: () => outgoing.end(),
      abort: () => this.reset(),
    });
  }

  backlog(): number {
    return Math.max(this.onward?.backlog?.() ?? 0, 0);
  }

  /** A stream that is closed before its end is reset, so that it cannot pass for a whole one. */
  close(): void {
    if (this.framing === "datagram") this.outgoing.end();
    this.reset();
  }

  reset(): void {
    if (!this.incoming.isOver) this.other.#gone.resolve();
    if (!this.outgoing.isOver) {
      this.outgoing.end(new Failure("connection reset by peer", "ECONNRESET"));
    }
    this.incoming.end();
  }
}

/** Gives the end for a visitor at `remote` to use, and the end that stands for that visitor. */
export function pipe(
  { protocol, framing, local, remote }: Pick<Endpoint, "protocol" | "framing" | "local" | "remote">,
): [near: PipeEnd, far: PipeEnd] {
  const [up, down] = [new Direction(), new Direction()];
  const near = new PipeEnd(protocol, framing, remote, local, down, up);
  const far = new PipeEnd(protocol, framing, local, remote, up, down);
  [near.other, far.other] = [far, near];
  return [near, far];
}
