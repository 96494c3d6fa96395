import { type BatchWriter, writableOver } from "../../base/batch_writer.ts";
import type { Reading } from "../../base/batch_reader.ts";
import {
  type BatchIo,
  type Endpoint,
  nextEndpointId,
  type PeerAddress,
  type SocketAddress,
} from "../../base/endpoint.ts";

/** What an endpoint needs of a TLS wire. */
interface Session
  extends Required<Pick<Endpoint, "local" | "remote" | "backlog" | "close" | "reset">> {
  readChunk(): Promise<Uint8Array | undefined>;
  writeAll(bytes: Uint8Array): Promise<void> | void;
  closeWrite(): Promise<void>;
}

/** A TLS wire as an endpoint. It takes a buffer only once data has come, so an idle one has none. */
export class TlsEndpoint implements Endpoint, BatchIo, BatchWriter {
  readonly id = nextEndpointId();
  readonly framing = "stream";
  readonly local: SocketAddress;
  readonly remote: PeerAddress;
  readonly batchReader: Pick<TlsEndpoint, "read"> = this;
  readonly batchWriter: BatchWriter = this;
  readonly #wire: Session;
  #readable?: ReadableStream<Uint8Array>;
  #writable?: WritableStream<Uint8Array>;

  constructor(wire: Session, readonly protocol: string) {
    this.#wire = wire;
    this.local = wire.local;
    this.remote = wire.remote;
  }

  get readable(): ReadableStream<Uint8Array> {
    return this.#readable ??= new ReadableStream({
      pull: async (controller) => {
        const chunk = await this.#wire.readChunk();
        if (chunk) controller.enqueue(chunk);
        else controller.close();
      },
    }, { highWaterMark: 0 });
  }

  get writable(): WritableStream<Uint8Array> {
    return this.#writable ??= writableOver(this, () => this.reset());
  }

  get batchIo(): BatchIo | undefined {
    return this.#readable || this.#writable ? undefined : this;
  }

  async read(): Promise<Reading> {
    const value = await this.#wire.readChunk();
    return { done: !value, value };
  }

  write(bytes: Uint8Array): Promise<void> | void {
    return this.#wire.writeAll(bytes);
  }

  takes(): boolean {
    return false;
  }

  closeWrite(): Promise<void> {
    return this.#wire.closeWrite();
  }

  backlog(): number {
    return this.#wire.backlog();
  }

  close(): void {
    this.#wire.close();
  }

  reset(): void {
    this.#wire.reset();
  }
}
