import { Batch, copyOf } from "../base/chunk.ts";
import { type Endpoint, type Framing, localEndpoint } from "../base/endpoint.ts";
import { type Sink, writableOver } from "../base/batch_writer.ts";
import { type Cargo, isChunk, type Parcel } from "../base/batch.ts";
import { type Stock, Supply } from "../base/batch_reader.ts";

type Answer = (chunk: Uint8Array) => Uint8Array | undefined;

/** Holds the replies to one write, which settles once they have been read. */
class Responder implements Stock, Sink {
  readonly supply: Supply = new Supply(this);
  #replies: Uint8Array[] = [];
  #onTaken?: () => void;
  #ended = false;

  constructor(readonly answer: Answer) {}

  takes(parcel: Parcel): boolean {
    return parcel instanceof Batch;
  }

  write(cargo: Cargo): Promise<void> | void {
    if (this.#ended) return;
    for (const chunk of isChunk(cargo) ? [cargo] : (cargo as Batch).datagrams) {
      const reply = this.answer(copyOf(chunk));
      if (reply) this.#replies.push(reply);
    }
    this.supply.check();
    if (this.#replies.length > 0) return new Promise((resolve) => this.#onTaken = resolve);
  }

  takeParcel(): Parcel | undefined {
    if (this.#replies.length < 2) return undefined;
    this.#onTaken?.();
    return new Batch(this.#replies.splice(0));
  }

  take(): Uint8Array | undefined {
    if (this.#replies.length === 1) this.#onTaken?.();
    return this.#replies.shift();
  }

  ending(): { error?: unknown } | undefined {
    return this.#ended ? {} : undefined;
  }

  closeWrite(): void {
    this.#ended = true;
    this.#onTaken?.();
    this.supply.check();
  }
}

/** Answers each chunk with what `answer` makes of its own copy, or not at all. */
export function responder(name: string, framing: Framing, answer: Answer): Endpoint {
  const sink = new Responder(answer);
  const { supply } = sink;
  const close = () => sink.closeWrite();
  const [readable, writable] = [supply.readable, writableOver(sink, close)];
  return localEndpoint(name, { readable, writable, bare: { supply, sink }, framing, close });
}

export function echo(peer: Pick<Endpoint, "framing">): Endpoint {
  return responder("echo", peer.framing, (chunk) => chunk);
}
