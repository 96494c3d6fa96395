// An endpoint that answers HTTP/1 requests by passing each one to a server that its rules choose.
// The router pairs it with a visitor as it would pair a server, so faults and endings work as usual.
import { copyOf } from "../../base/chunk.ts";
import { type Endpoint, nextEndpointId, type SocketAddress } from "../../base/endpoint.ts";
import { causeOf, codeOf, Failure, ignore } from "../../base/errors.ts";
import { BatchReader } from "../../base/batch_reader.ts";
import { after } from "../../base/time.ts";
import { isBodiless } from "../../protocols/http/body.ts";
import { isChunked, PartReader, passMessage } from "./message_stream.ts";
import { type MessageHead, MessageParser, valuesOf } from "../../protocols/http/messages.ts";
import { checkedRequest, Page, type Request, responseFor } from "./request.ts";

export interface Route {
  /** Requests share a connection only if this is the very same. */
  readonly server: unknown;
  /** May throw a `Page`. */
  connect(): Promise<Endpoint>;
  /** As the server gets it. */
  readonly request: MessageHead;
  /** May throw a `Page`. */
  mapResponse?(head: MessageHead): MessageHead;
}

export interface GatewayRules {
  /** May throw a `Page`. */
  route(request: Request): Route;
  /** Rejects when the wait for the head of a request has been too long. */
  limitWait<Result>(waiting: Promise<Result>, isFirst: boolean): Promise<Result>;
}

/** How long a visitor may wait between requests. */
export const KEEP_ALIVE_MS = 60_000;
/** How long a connection that was half-closed gets to close too. A close could discard a page. */
const LINGER_MS = 2_000;

/** A readable with room for one chunk. */
class Handoff {
  readonly #reader = new BatchReader({ take: () => this.#take(), ending: () => this.#ending });
  readonly readable = this.#reader.readable;
  #waiting?: { chunk: Uint8Array; taken(): void };
  #ending?: { error?: unknown };

  /** Owns the chunk, and resolves once it is taken or discarded. One call at a time. */
  put(chunk: Uint8Array): Promise<void> {
    return new Promise((taken) => {
      if (this.#ending) return taken();
      this.#waiting = { chunk, taken };
      this.#reader.check();
    });
  }

  /** Discards what waits, and all that comes later. */
  end(error?: unknown): void {
    this.#ending ??= { error };
    this.#take();
    this.#reader.check();
  }

  #take(): Uint8Array | undefined {
    const waiting = this.#waiting;
    this.#waiting = undefined;
    waiting?.taken();
    return waiting?.chunk;
  }
}

/** A connection to a server. */
class Upstream {
  readonly responses: PartReader;
  /** Of the request that is being answered, if one is. */
  method?: string;
  isReused = false;
  readonly #writer: WritableStreamDefaultWriter<Uint8Array>;

  constructor(readonly server: unknown, readonly endpoint: Endpoint) {
    const parser = new MessageParser("response", () => this.method);
    this.responses = new PartReader(endpoint.readable, parser);
    this.#writer = endpoint.writable.getWriter();
  }

  /** Never rejects: a server may answer early and stop reading, and its answer still counts. */
  readonly write = (bytes: Uint8Array): Promise<void> => this.#writer.write(bytes).catch(ignore);

  endWrite(): Promise<void> {
    return this.#writer.close().catch(ignore);
  }

  /** Closes in order, so that the server sees no error. */
  async retire(): Promise<void> {
    const cancel = after(LINGER_MS, () => this.endpoint.close());
    await Promise.all([this.endWrite(), this.responses.peek().catch(ignore)]);
    cancel();
    this.endpoint.close();
  }
}

export class Gateway implements Endpoint {
  readonly id = nextEndpointId();
  readonly protocol = "HTTP";
  readonly framing = "stream";
  /** Is told of each request as its server will get it. */
  onRouted?: (request: MessageHead) => void;
  readonly #input = new Handoff();
  readonly #output = new Handoff();
  readonly readable = this.#output.readable;
  readonly writable = new WritableStream<Uint8Array>({
    write: (chunk) => this.#input.put(copyOf(chunk)),
    close: () => {
      this.#input.end();
      return this.#upgradedInput;
    },
    abort: () => this.reset(),
  });
  readonly #gone = Promise.withResolvers<void>();
  readonly gone = this.#gone.promise;
  readonly #requests = new PartReader(this.#input.readable, new MessageParser("request"));
  #upstream?: Upstream;
  /** Of the request in hand. */
  #method?: string;
  /** Once part of a final response has gone out, a failure can only be a reset. */
  #isAnswering = false;
  /** Settles once all that the visitor sent after an upgrade has been passed on. */
  #upgradedInput?: Promise<void>;
  #closed = false;
  #cancelLinger?: () => void;

  constructor(
    readonly local: SocketAddress,
    readonly remote: SocketAddress,
    readonly rules: GatewayRules,
  ) {
    this.#run();
  }

  backlog(): number {
    return Math.max(this.#upstream?.endpoint.backlog?.() ?? 0, 0);
  }

  close(): void {
    this.#closed = true;
    this.#cancelLinger?.();
    this.#releaseUpstream();
    this.#input.end();
    this.#output.end();
  }

  reset(): void {
    this.close();
  }

  /** A server that is cut off in the middle of an exchange is reset. */
  #releaseUpstream(): void {
    const upstream = this.#upstream;
    this.#upstream = undefined;
    if (upstream?.method) upstream.endpoint.reset();
    else upstream?.retire();
  }

  async #run(): Promise<void> {
    try {
      for (let isFirst = true; await this.#exchange(isFirst);) isFirst = false;
    } catch (error) {
      if (this.#isAnswering || !(error instanceof Page)) this.#output.end(error);
      else await this.#output.put(error.bytes(this.#method));
    }
    this.#releaseUpstream();
    this.#input.end();
    this.#output.end();
    if (!this.#closed) this.#cancelLinger = after(LINGER_MS, this.#gone.resolve);
  }

  async #nextRequest(isFirst: boolean): Promise<Request | undefined> {
    [this.#method, this.#isAnswering] = [undefined, false];
    const part = await this.rules.limitWait(this.#requests.peek(), isFirst).catch(() => {
      if (this.#requests.parser.isMidMessage) throw new Page(408, "The request took too long.");
    });
    if (part?.kind === "error") throw badRequest(part.failure);
    if (part?.kind !== "head") return undefined;
    await this.#requests.next();
    this.#method = part.head.method;
    return checkedRequest(part.head);
  }

  /** One request and its response. True if another may follow. */
  async #exchange(isFirst: boolean): Promise<boolean> {
    const request = await this.#nextRequest(isFirst);
    if (!request || this.#closed) return false;
    const route = this.rules.route(request);
    this.onRouted?.(route.request);
    if (this.#upstream?.server !== route.server) this.#releaseUpstream();
    const upstream = this.#upstream ??= new Upstream(route.server, await route.connect());
    if (this.#closed) return false;
    upstream.method = request.method;

    let refusal: Page | undefined;
    const sent = passMessage(route.request, isChunked(request), this.#requests, upstream.write)
      .catch((error) => {
        refusal = badRequest(error);
        upstream.endpoint.reset();
      });
    // The server hears of a visitor who has left, as it would with no gateway.
    sent.then(() => this.#requests.peek()).then((next) => next ? undefined : upstream.endWrite());
    const response = await this.#passResponse(upstream, request, route).catch((error) => {
      if (!refusal) throw error;
    });
    if (refusal) throw refusal;
    if (!response) return false;
    if (response.status === 101) await sent.then(() => this.#passUpgraded(upstream));
    const goesOn = response.keepAlive && request.keepAlive && !request.upgrade;
    if (goesOn) await sent;
    if (refusal) throw refusal;
    [upstream.method, upstream.isReused] = [undefined, true];
    if (goesOn) this.#watchIdle(upstream);
    return goesOn;
  }

  /** A server may close an idle connection. What it says unasked belongs to no request. */
  async #watchIdle(upstream: Upstream): Promise<void> {
    await upstream.responses.peek().catch(ignore);
    if (!upstream.method && upstream === this.#upstream) this.#releaseUpstream();
  }

  /** Gives the final response, or nothing if the server had just closed an idle connection. */
  async #passResponse(
    { responses, isReused }: Upstream,
    request: Request,
    route: Route,
  ): Promise<MessageHead | undefined> {
    while (true) {
      const part = await responses.next().catch((error) => ({ kind: "lost", error } as const));
      if (part?.kind !== "head") {
        const error = part?.kind === "lost" ? part.error : new Failure("it closed the connection");
        // Clients try again after such a close, if the request allows it.
        if (isReused && !/^(EPROTO|EMSGSIZE)$/.test(codeOf(error) ?? "")) return undefined;
        throw new Page(502, `The service gave no answer: ${causeOf(error)}.`);
      }
      const head = responseFor(request, route.mapResponse?.(part.head) ?? part.head);
      const { status } = head;
      if (status === 101 && !(head.upgrade && valuesOf(request, "upgrade").length > 0)) {
        throw new Page(502, "The service switched to a protocol that was not asked for.");
      }
      const hasChunks = !isBodiless(status, request.method) && isChunked(head);
      await passMessage(head, hasChunks, responses, (bytes) => {
        // An HTTP/1.0 client would take an interim response for the final one.
        if (status < 200 && request.version === "1.0") return Promise.resolve();
        this.#isAnswering ||= status >= 200 || status === 101;
        return this.#output.put(bytes);
      }).catch((error) => {
        throw this.#isAnswering ? error : new Page(502, `The service sent a ${causeOf(error)}.`);
      });
      if (this.#isAnswering) return head;
    }
  }

  async #passUpgraded(upstream: Upstream): Promise<void> {
    let directions = 2;
    const pump = async (source: PartReader, write: (bytes: Uint8Array) => Promise<void>) => {
      for (let part; (part = await source.next()) && part.kind === "raw";) await write(part.bytes);
      // The router closes this as soon as it sees the second end, and that is no reason for a reset.
      if (--directions === 0) upstream.method = undefined;
    };
    await Promise.all([
      this.#upgradedInput = pump(this.#requests, upstream.write).then(() => upstream.endWrite()),
      pump(upstream.responses, (bytes) => this.#output.put(bytes)).then(() => this.#output.end()),
    ]);
  }
}

function badRequest(error: unknown): Page {
  return new Page(codeOf(error) === "EMSGSIZE" ? 431 : 400, `This is a ${causeOf(error)}.`);
}
