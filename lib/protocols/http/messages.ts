// HTTP/1 messages, by the runtime's llhttp in its strict mode, which refuses an ambiguous length.
// It is the parser of node:http, whose own server and client would hide the order of the bytes.
// Import this lazily: it loads much of node. Text holds one character for each byte.
// @ts-ignore The runtime has no types for this module; they are given here.
import * as common from "node:_http_common";
import { Failure } from "../../base/errors.ts";
import { type Header, MAX_HEAD_BYTES } from "../../net/http/head.ts";

export interface MessageHead {
  /** As in `1.1`. */
  readonly version: string;
  /** Both are empty in a response. */
  readonly method: string;
  readonly target: string;
  /** Zero and empty in a request. */
  readonly status: number;
  readonly reason: string;
  /** In the order and the case that they came in. */
  readonly headers: readonly Header[];
  readonly keepAlive: boolean;
  /** Whether what follows this message is no longer HTTP, if the other end agrees. */
  readonly upgrade: boolean;
}

/** A message is a head, any number of bodies and an end. An interim response is a message too. */
export type Part =
  | { readonly kind: "head"; readonly head: MessageHead }
  /** Without the framing of chunks. */
  | { readonly kind: "body"; readonly bytes: Uint8Array }
  | { readonly kind: "end"; readonly trailers: readonly Header[] }
  /** All that follows a message with `upgrade`. */
  | { readonly kind: "raw"; readonly bytes: Uint8Array }
  /** Nothing follows it. Its code is EMSGSIZE for a head that is too large, or else EPROTO. */
  | { readonly kind: "error"; readonly failure: Failure };

type Outcome = number | undefined | (Error & { code?: string; reason?: string });

interface Llhttp {
  [callback: number]: unknown;
  initialize(type: number, resource: object, maxHeadBytes: number, leniency: number): void;
  execute(bytes: Uint8Array): Outcome;
  finish(): Outcome;
}

type Constant =
  | "REQUEST"
  | "RESPONSE"
  | `kOn${"MessageBegin" | "Headers" | "HeadersComplete" | "Body" | "MessageComplete"}`;

const { HTTPParser, methods } = common as unknown as {
  HTTPParser: (new () => Llhttp) & Record<Constant, number>;
  methods: readonly string[];
};

const STRICT = 0;
const [READ_BODY, SKIP_BODY] = [0, 1];

function paired(flat: readonly string[]): Header[] {
  return Array.from({ length: flat.length / 2 }, (_, at) => [flat[2 * at], flat[2 * at + 1]]);
}

/** Cuts one direction of a connection into parts. It holds no more than one head. */
export class MessageParser {
  readonly #llhttp = new HTTPParser();
  #parts: Part[] = [];
  #state: "http" | "raw" | "over" = "http";
  /** A long head, and trailers, come in instalments. */
  #fields: string[] = [];
  #target = "";
  #upgrade = false;
  #midMessage = false;
  #sincePart = 0;

  /** `methodAnswered` is asked once for each final response: one to HEAD has no body. */
  constructor(kind: "request" | "response", methodAnswered?: () => string | undefined) {
    const llhttp = this.#llhttp;
    const type = kind === "request" ? HTTPParser.REQUEST : HTTPParser.RESPONSE;
    llhttp.initialize(type, {}, MAX_HEAD_BYTES, STRICT);
    llhttp[HTTPParser.kOnMessageBegin] = () => void (this.#midMessage = true);
    llhttp[HTTPParser.kOnHeaders] = (fields: string[], target: string) => {
      this.#fields.push(...fields);
      this.#target += target;
    };
    llhttp[HTTPParser.kOnHeadersComplete] = (
      major: number,
      minor: number,
      fields: string[] | null,
      method: number | null,
      target: string | null,
      status: number | null,
      reason: string | null,
      upgrade: boolean,
      keepAlive: boolean,
    ) => {
      const head = {
        version: `${major}.${minor}`,
        method: methods[method ?? -1] ?? "",
        target: target ?? this.#target,
        status: status ?? 0,
        reason: reason ?? "",
        headers: paired(fields ?? this.#fields),
        keepAlive,
        upgrade,
      };
      this.#parts.push({ kind: "head", head });
      [this.#fields, this.#target, this.#upgrade] = [[], "", upgrade];
      return head.status >= 200 && methodAnswered?.() === "HEAD" ? SKIP_BODY : READ_BODY;
    };
    llhttp[HTTPParser.kOnBody] = ({ buffer, byteOffset, length }: Uint8Array) => {
      this.#parts.push({ kind: "body", bytes: new Uint8Array(buffer, byteOffset, length) });
    };
    llhttp[HTTPParser.kOnMessageComplete] = () => {
      this.#parts.push({ kind: "end", trailers: paired(this.#fields) });
      [this.#fields, this.#target, this.#midMessage] = [[], "", false];
      if (this.#upgrade) this.#state = "raw";
    };
  }

  /** Whether a message has begun and not ended. */
  get isMidMessage(): boolean {
    return this.#midMessage;
  }

  /** The parts that these bytes complete. They are only borrowed: each part has a copy. */
  parse(bytes: Uint8Array): Part[] {
    let used = 0;
    if (this.#state === "http" && bytes.length > 0) {
      const outcome = this.#llhttp.execute(bytes);
      if (outcome instanceof Error) {
        const code = outcome.code === "HPE_HEADER_OVERFLOW" ? "EMSGSIZE" : "EPROTO";
        this.#fail(code === "EMSGSIZE" ? "its head is larger than 32 KiB" : outcome.reason, code);
      } else used = outcome ?? 0;
      // llhttp would skip spaces, empty lines and chunk extensions for ever.
      this.#sincePart = this.#parts.length > 0 ? 0 : this.#sincePart + bytes.length;
      if (this.#sincePart > 2 * MAX_HEAD_BYTES) this.#fail("it has too much padding", "EMSGSIZE");
    }
    if (this.#state === "raw" && used < bytes.length) {
      this.#parts.push({ kind: "raw", bytes: new Uint8Array(bytes.subarray(used)) });
    }
    return this.#parts.splice(0);
  }

  /** The stream has ended, which completes a response that has no length. */
  finish(): Part[] {
    if (this.#state === "http") this.#llhttp.finish();
    if (this.#state === "http" && this.#midMessage) this.#fail("it ended half-way", "EPROTO");
    this.#state = "over";
    return this.#parts.splice(0);
  }

  #fail(reason: string | undefined, code: string): void {
    this.#state = "over";
    this.#parts.push({ kind: "error", failure: new Failure(`bad HTTP message: ${reason}`, code) });
  }
}

/** The values of every header with this lower-case name. */
export function valuesOf({ headers }: Pick<MessageHead, "headers">, name: string): string[] {
  return headers.filter(([each]) => each.toLowerCase() === name).map(([, value]) => value);
}
