// The HTTP replies of a capture, found by their requests. Their bytes stay in the spool.
import { createHash } from "node:crypto";
import { Failure } from "../../base/errors.ts";
import type { Conversation } from "../../capture/conversation.ts";
import { nearest } from "../../cli/suggest.ts";
import { Decoder } from "../../protocols/decoder.ts";
import type { Exchange, Span } from "../../protocols/exchange.ts";
import { bodyLengthOf } from "../../protocols/http/body.ts";
import { itemsOf, type MessageHead, valuesOf } from "../../protocols/http/head.ts";
import { latin1, utf8 } from "../../protocols/text.ts";
import type { Spool, StoredStep } from "./spool.ts";

/** Bodies are told apart by their size and this much of their start. */
export const COMPARED_BYTES = 16 << 20;
const MAX_REQUESTS = 200_000;

/** A part of a step that belongs to a reply. */
export interface Piece {
  readonly step: StoredStep;
  readonly start: number;
  readonly end: number;
}

export interface RecordedReply {
  /** Of its request. */
  readonly digest: string;
  /** When the last of its request was sent. */
  readonly askedAt: number;
  readonly pieces: readonly Piece[];
  readonly status: number;
  readonly codings: readonly string[];
  readonly isChunked: boolean;
  readonly isComplete: boolean;
  /** Whether the connection cannot go on after it. */
  readonly closes: boolean;
  isPlayed: boolean;
}

/** The method, the path, and the query with its parameters in order of their names. */
export function keyOf({ title }: Exchange): string {
  const [, method, path, query] = /^(\S+) (?:https?:\/\/[^/?]*)?([^?]*)\??(.*)$/.exec(title)!;
  const nameOf = (parameter: string) => parameter.split("=")[0];
  const sorted = query.split("&")
    .sort((a, b) => Number(nameOf(a) > nameOf(b)) - Number(nameOf(a) < nameOf(b))).join("&");
  return `${method} ${path || "/"}${sorted && `?${sorted}`}`;
}

function withSortedKeys(_: string, value: unknown, context?: { source?: string }): unknown {
  // A number stays as it was written, since a long id would be rounded.
  if (typeof value === "number") return [null, context?.source];
  if (typeof value !== "object" || value === null || Array.isArray(value)) return value;
  return Object.fromEntries(Object.entries(value).sort(([a], [b]) => a < b ? -1 : 1));
}

/** The same for bodies that differ only in JSON's spacing and order, or in a form's boundary. */
function digestOf({ request: { head, content } }: Exchange): string {
  const [bytes, hash] = [content!.bytes(), createHash("sha256")];
  const [type = ""] = valuesOf(head!, "content-type");
  const boundary = /^multipart\/.*\bboundary="?([^";]+)/i.exec(type)?.[1];
  if (content!.isCut) hash.update(bytes).update(String(content!.size));
  else if (boundary) hash.update(latin1(bytes).replaceAll(boundary, ""));
  else {
    try {
      hash.update(JSON.stringify(JSON.parse(utf8(bytes), withSortedKeys)));
    } catch {
      hash.update(bytes);
    }
  }
  return hash.digest("base64");
}

const isConditional = (head: MessageHead) =>
  head.headers.some(([name]) => /^if-(none-match|modified-since)$/i.test(name));

/** Follows the server's bytes back to the steps that they came in. */
class ServerSteps {
  readonly #steps: StoredStep[] = [];
  #used = 0;

  add(step: StoredStep): void {
    this.#steps.push(step);
  }

  *take(count: number): Generator<Piece> {
    while (count > 0) {
      const [[step], start] = [this.#steps, this.#used];
      const end = this.#used = Math.min(step.length, start + count);
      if (end === step.length) [this.#used] = [0, this.#steps.shift()];
      count -= end - start;
      yield { step, start, end };
    }
  }
}

export class RecordedReplies {
  /** In the order in which they were asked for. */
  readonly #byKey = new Map<string, RecordedReply[]>();
  count = 0;
  unplayed = 0;

  constructor(conversations: readonly Conversation[], spool: Spool, warn: (text: string) => void) {
    for (const conversation of conversations) {
      const problem = this.#read(conversation, spool);
      if (problem) {
        warn(`--match leaves out the rest of conversation ${conversation.number}: ${problem}`);
      }
    }
    for (const replies of this.#byKey.values()) replies.sort((a, b) => a.askedAt - b.askedAt);
    this.unplayed = this.count;
  }

  /** The reply whose turn it is, or else why there is none. The last one is given again and again. */
  take(exchange: Exchange): RecordedReply | string {
    const key = keyOf(exchange);
    let fitting = this.#byKey.get(key);
    if (!fitting) return `the nearest is ${nearest(key, [...this.#byKey.keys()])}`;
    if (fitting.some(({ digest }) => digest !== fitting![0].digest)) {
      const own = digestOf(exchange);
      fitting = fitting.filter(({ digest }) => digest === own);
      if (fitting.length === 0) return `the nearest is ${key}, but only with other bodies`;
    }
    // 304 is no use to a client with nothing in its cache.
    if (!isConditional(exchange.request.head!) && fitting.some(({ status }) => status !== 304)) {
      fitting = fitting.filter(({ status }) => status !== 304);
    }
    const reply = fitting.find(({ isPlayed }) => !isPlayed) ?? fitting.at(-1)!;
    if (!reply.isPlayed) this.unplayed--;
    reply.isPlayed = true;
    return reply;
  }

  /** Tells why it stopped before the end, if it did. */
  #read(conversation: Conversation, spool: Spool): string | undefined {
    const decoder = new Decoder({ keepBytes: COMPARED_BYTES });
    const steps = new ServerSteps();
    const open = new Map<Exchange, { askedAt: number; pieces: Piece[] }>();
    const onReply = ({ bytes, exchange, last }: Span) => {
      const found = exchange && open.get(exchange);
      for (const piece of steps.take(bytes.length)) found?.pieces.push(piece);
      if (!found || !last) return;
      open.delete(exchange);
      this.#add(exchange, found.askedAt, found.pieces);
    };
    for (const step of spool.steps(conversation)) {
      if (step.kind !== "data" || step.length === 0) continue;
      if (step.from === "server") {
        steps.add(step);
        decoder.read("down", step.read()).forEach(onReply);
        continue;
      }
      for (const { exchange } of decoder.read("up", step.read())) {
        if (exchange?.protocol !== "HTTP") continue;
        open.set(exchange, { askedAt: step.time, pieces: open.get(exchange)?.pieces ?? [] });
      }
    }
    decoder.end("down").forEach(onReply);
    // Such as an event stream that the client left.
    for (const [exchange, { askedAt, pieces }] of open) this.#add(exchange, askedAt, pieces);
    const { problem, protocol = "HTTP" } = decoder;
    return problem ?? (protocol === "HTTP" ? undefined : "it is not HTTP/1");
  }

  #add(exchange: Exchange, askedAt: number, pieces: Piece[]): void {
    const { request, reply: { head, isComplete } } = exchange;
    if (!head || head.status === 101 || request.head!.method === "CONNECT") return;
    if (++this.count > MAX_REQUESTS) {
      throw new Failure("the capture has more than 200,000 requests; pick some with --stream");
    }
    const length = bodyLengthOf(head, "loose", request.head!.method);
    const key = keyOf(exchange);
    if (!this.#byKey.has(key)) this.#byKey.set(key, []);
    this.#byKey.get(key)!.push({
      ...{ digest: digestOf(exchange), askedAt, pieces, status: head.status, isComplete },
      codings: length === 0 ? [] : itemsOf(head, "content-encoding"),
      isChunked: length === "chunked",
      closes: !isComplete || !head.keepAlive || length === Infinity,
      isPlayed: false,
    });
  }
}
