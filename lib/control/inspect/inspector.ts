// The latest traffic of one forward: HTTP/1 requests with their replies, or else runs of raw data.
import { withoutPasswords } from "../../base/text.ts";
import {
  type MessageHead,
  MessageParser,
  type Part,
  valuesOf,
} from "../../protocols/http/messages.ts";
import { maskClientData, maskHeader, maskText } from "./mask.ts";
import { Sample } from "./sample.ts";

export const MAX_ENTRIES = 100;
/** Requests on one connection that await their replies. Past this, it is shown as raw data. */
const MAX_PIPELINED = 100;
const REQUEST_LINE = /^[A-Z]{3,16} [!-~]+( HTTP\/1\.[01]\r?\n|$)/;
const SNIFFED_BYTES = 256;

type Direction = "up" | "down";

interface Message {
  readonly head: MessageHead;
  readonly body: Sample;
}

interface Exchange {
  readonly request: Message;
  readonly startedAt: number;
  response?: Message;
  milliseconds?: number;
  /** Why no whole reply came. */
  problem?: string;
}

/** All that one side sent before the other spoke. */
interface Run {
  readonly direction: Direction;
  readonly data: Sample;
}

type Entry = { readonly id: number; readonly connection: number; readonly time: string } & {
  readonly content: Exchange | Run;
};

function startsRequest(chunk: Uint8Array): boolean {
  const match = REQUEST_LINE.exec(String.fromCharCode(...chunk.subarray(0, SNIFFED_BYTES)));
  return match !== null && (match[1] !== "" || chunk.length > SNIFFED_BYTES);
}

/** Follows one connection. It takes it for HTTP from any chunk that starts a request. */
class Watcher {
  #parsers?: Record<Direction, MessageParser>;
  #lastRequest?: Message;
  /** Oldest first. The methods are kept apart, since a parser runs ahead of its parts. */
  #unanswered: Exchange[] = [];
  #methods: string[] = [];
  #run?: Run;

  constructor(readonly keep: (content: Exchange | Run) => void) {}

  /** Borrows the chunk. Without one, that direction has ended. */
  see(direction: Direction, chunk?: Uint8Array): void {
    if (!this.#parsers && chunk && direction === "up" && startsRequest(chunk)) {
      this.#run = undefined;
      this.#parsers = {
        up: new MessageParser("request"),
        down: new MessageParser("response", () => this.#methods.shift()),
      };
    }
    const parser = this.#parsers?.[direction];
    if (!parser) return chunk && this.#addRaw(direction, chunk);
    for (const part of chunk ? parser.parse(chunk) : parser.finish()) {
      if (part.kind === "raw" || part.kind === "error" || this.#methods.length > MAX_PIPELINED) {
        this.#leaveHttp(part.kind === "error" ? part.failure.message : "not followed");
        return part.kind === "raw"
          ? this.see(direction, part.bytes)
          : chunk && this.#addRaw(direction, chunk);
      }
      if (direction === "up") this.#onRequest(part);
      else this.#onResponse(part);
    }
    if (!chunk && direction === "down") this.#leaveHttp("closed with no reply");
  }

  #leaveHttp(problem: string): void {
    for (const exchange of this.#unanswered.splice(0)) exchange.problem = problem;
    [this.#parsers, this.#lastRequest, this.#methods] = [undefined, undefined, []];
  }

  #addRaw(direction: Direction, chunk: Uint8Array): void {
    if (this.#run?.direction !== direction) {
      this.keep(this.#run = { direction, data: new Sample() });
    }
    this.#run.data.add(chunk);
  }

  #onRequest(part: Part): void {
    if (part.kind === "body") this.#lastRequest?.body.add(part.bytes);
    if (part.kind !== "head") return;
    const request = this.#lastRequest = { head: part.head, body: new Sample() };
    const exchange = { request, startedAt: performance.now() };
    this.#unanswered.push(exchange);
    this.#methods.push(part.head.method);
    this.keep(exchange);
  }

  #onResponse(part: Part): void {
    const [exchange] = this.#unanswered;
    if (!exchange) return;
    if (part.kind === "head" && (part.head.status >= 200 || part.head.status === 101)) {
      exchange.response = { head: part.head, body: new Sample() };
    } else if (part.kind === "body") exchange.response?.body.add(part.bytes);
    else if (part.kind === "end" && exchange.response) {
      exchange.milliseconds = Math.round((performance.now() - exchange.startedAt) * 10) / 10;
      this.#unanswered.shift();
    }
  }
}

function summarise({ content, ...entry }: Entry) {
  if ("data" in content) return { ...entry, direction: content.direction, size: content.data.size };
  const { request: { head }, response, milliseconds, problem } = content;
  return {
    ...entry,
    method: head.method,
    path: maskText(withoutPasswords(head.target)),
    status: response?.head.status,
    reason: response?.head.reason,
    size: response?.body.size,
    milliseconds,
    problem,
  };
}

function describe({ head, body }: Message) {
  const [encoding] = valuesOf(head, "content-encoding");
  return { headers: head.headers.map(maskHeader), body: body.view(maskText, encoding) };
}

export class Inspector {
  readonly #entries: Entry[] = [];
  #lastId = 0;

  watch(connection: number): Pick<Watcher, "see"> {
    return new Watcher((content) => {
      const entry = { id: ++this.#lastId, connection, time: new Date().toISOString(), content };
      if (this.#entries.push(entry) > MAX_ENTRIES) this.#entries.shift();
    });
  }

  /** Newest first. */
  list(): object[] {
    return this.#entries.map(summarise).reverse();
  }

  detail(id: number): object | undefined {
    const entry = this.#entries.find((each) => each.id === id);
    if (!entry) return undefined;
    const { content } = entry;
    const parts = "data" in content
      ? { data: content.data.view(content.direction === "up" ? maskClientData : maskText) }
      : {
        request: describe(content.request),
        response: content.response && describe(content.response),
      };
    return { ...summarise(entry), ...parts };
  }
}
