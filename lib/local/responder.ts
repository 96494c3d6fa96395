import { copyOf, DatagramBatch } from "../base/chunk.ts";
import { type Endpoint, type Framing, localEndpoint } from "../base/endpoint.ts";
import { type BatchWriter, writableOver } from "../base/batch_writer.ts";
import { type Batch, type ChunkOrBatch, isChunk } from "../base/batch.ts";
import { BatchReader, type BatchSource } from "../base/batch_reader.ts";

type Answer = (chunk: Uint8Array) => Uint8Array | undefined;

/** Holds the replies to one write, which settles once they have been read. */
class Responder implements BatchSource, BatchWriter {
  readonly batchReader: BatchReader = new BatchReader(this);
  #replies: Uint8Array[] = [];
  #onTaken?: () => void;
  #ended = false;

  constructor(readonly answer: Answer) {}

  takes(batch: Batch): boolean {
    return batch instanceof DatagramBatch;
  }

  write(data: ChunkOrBatch): Promise<void> | void {
    if (this.#ended) return;
    for (const chunk of isChunk(data) ? [data] : (data as DatagramBatch).datagrams) {
      const reply = this.answer(copyOf(chunk));
      if (reply) this.#replies.push(reply);
    }
    this.batchReader.check();
    if (this.#replies.length > 0) return new Promise((resolve) => this.#onTaken = resolve);
  }

  takeBatch(): Batch | undefined {
    if (this.#replies.length < 2) return undefined;
    this.#onTaken?.();
    return new DatagramBatch(this.#replies.splice(0));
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
    this.batchReader.check();
  }
}

/** Answers each chunk with what `answer` makes of its own copy, or not at all. */
export function responder(
  name: string,
  framing: Framing,
  answer: Answer,
  batches = false,
): Endpoint {
  const batchWriter = new Responder(answer);
  const { batchReader } = batchWriter;
  const close = () => batchWriter.closeWrite();
  const [readable, writable] = [batchReader.readable, writableOver(batchWriter, close)];
  const batchIo = batches ? { batchReader, batchWriter } : undefined;
  return localEndpoint(name, { readable, writable, batchIo, framing, close });
}

/** It takes batches if its peer has them. */
export function echo(peer: Pick<Endpoint, "framing" | "batchIo">): Endpoint {
  return responder("echo", peer.framing, (chunk) => chunk, peer.batchIo !== undefined);
}
