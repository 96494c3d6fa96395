// Answers one client's HTTP requests from a recording, as that client's local partner in the router.
import { type Endpoint, localEndpoint } from "../../base/endpoint.ts";
import { ignore } from "../../base/errors.ts";
import { encode } from "../../base/text.ts";
import { shareTurn, sleep } from "../../base/time.ts";
import { withoutSecretParameters } from "../../check/secrets.ts";
import { Page } from "../../net/http/request.ts";
import { Decoder } from "../../protocols/decoder.ts";
import type { Exchange } from "../../protocols/exchange.ts";
import { itemsOf } from "../../protocols/http/head.ts";
import { COMPARED_BYTES, type RecordedReplies, type RecordedReply } from "./recorded_replies.ts";
import { fits, refitted } from "./refit.ts";

export interface Responding {
  readonly replies: RecordedReplies;
  /** Recorded pauses are divided by it. */
  readonly speed: number;
  /** Aborts when a connection is to end as soon as it is between requests. */
  readonly finishing: AbortSignal;
  onReplied(): void;
  /** Called once the client has been told. */
  onUnknown(why: string): void;
}

const CONTINUE = "HTTP/1.1 100 Continue\r\n\r\n";
/** How long a client gets to read its last reply and close. A close of ours could discard it. */
const LINGER_MS = 2_000;
const MAX_SHOWN = 300;

const shown = (text: string) => withoutSecretParameters(text).slice(0, MAX_SHOWN);

export class Responder {
  readonly endpoint: Endpoint;
  readonly #decoder = new Decoder({ keepBytes: COMPARED_BYTES });
  readonly #input: ReadableStreamDefaultReader<Uint8Array>;
  readonly #closed = new AbortController();
  readonly #gone = Promise.withResolvers<void>();
  #isMidRequest = false;

  constructor(readonly responding: Responding) {
    const { readable, writable } = new TransformStream<Uint8Array, Uint8Array>({
      transform: (chunk, controller) => controller.enqueue(new Uint8Array(chunk)),
    });
    this.#input = readable.getReader();
    this.endpoint = localEndpoint("replay", {
      readable: ReadableStream.from(this.#speak()),
      writable,
      gone: this.#gone.promise,
      close: () => {
        this.#closed.abort();
        this.#discardInput();
      },
    });
  }

  async #discardInput(): Promise<void> {
    while (await this.#input.read().then(({ value }) => value, ignore));
  }

  /** Nothing at the end of the input, or if it is time to finish. */
  async #read(): Promise<Uint8Array | undefined> {
    const done = new AbortController();
    const ends = [done.signal, this.#closed.signal];
    if (!this.#isMidRequest) ends.push(this.responding.finishing);
    const reading = this.#input.read().then(({ value }) => value, () => undefined);
    const chunk = await Promise.race([reading, sleep(Infinity, AbortSignal.any(ends))]);
    done.abort();
    return chunk ?? undefined;
  }

  async *#speak(): AsyncGenerator<Uint8Array> {
    try {
      for (let chunk; (chunk = await this.#read()) && (yield* this.#hear(chunk)););
    } finally {
      this.#discardInput();
      sleep(LINGER_MS, this.#closed.signal).then(this.#gone.resolve);
    }
  }

  /** True if the connection goes on. */
  async *#hear(chunk: Uint8Array): AsyncGenerator<Uint8Array, boolean> {
    const decoder = this.#decoder;
    this.#isMidRequest = true;
    for (const { exchange, first, last } of decoder.read("up", chunk)) {
      if (exchange?.protocol !== "HTTP") {
        const why = `a client's request cannot be read: ${decoder.problem ?? "it is not HTTP/1"}`;
        return yield* this.#refuse(400, why);
      }
      const head = exchange.request.head!;
      if (first) decoder.answered(exchange);
      const expects = head.version === "1.1" && itemsOf(head, "expect").includes("100-continue");
      if (first && !last && expects) yield encode(CONTINUE);
      this.#isMidRequest = !last;
      if (last && !(yield* this.#answer(exchange))) return false;
    }
    return true;
  }

  *#refuse(status: number, why: string, method?: string): Generator<Uint8Array, false> {
    try {
      yield new Page(status, `netrex replay: ${why}`).bytes(method);
    } finally {
      this.responding.onUnknown(why);
    }
    return false;
  }

  async *#answer(exchange: Exchange): AsyncGenerator<Uint8Array, boolean> {
    const request = exchange.request.head!;
    const reply = this.responding.replies.take(exchange);
    if (typeof reply === "string") {
      const why = `${shown(exchange.title)} was not recorded; ${shown(reply)}`;
      return yield* this.#refuse(501, why, request.method);
    }
    try {
      yield* fits(reply, request) ? this.#play(reply) : refitted(this.#play(reply), reply, request);
    } finally {
      this.responding.onReplied();
    }
    return request.keepAlive && !reply.closes;
  }

  async *#play({ pieces, askedAt }: RecordedReply): AsyncGenerator<Uint8Array> {
    const [{ signal }, began] = [this.#closed, performance.now()];
    for (const { step, start, end } of pieces) {
      const pause = began + (step.time - askedAt) / this.responding.speed - performance.now();
      await (pause < 1 ? shareTurn() : sleep(pause, signal));
      if (signal.aborted) return;
      yield step.read().subarray(start, end);
    }
  }
}
