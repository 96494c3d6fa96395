// A WebSocket as an endpoint. The protocol has no half-close. Two netrexes agree in the handshake
// that an empty text message is one; with any other peer, the close waits for it to fall silent.
import { compact } from "../../base/chunk.ts";
import { atExit } from "../../base/cleanup.ts";
import { type Endpoint, wrapEndpoint } from "../../base/endpoint.ts";
import { Failure, ignore } from "../../base/errors.ts";
import { GRACE_MS, sleep } from "../../base/time.ts";
import { type Wire, wireEndpoint } from "../../base/wire.ts";
import { ReplyWait } from "../reply_wait.ts";
import {
  frameOf,
  FrameParser,
  GOING_AWAY,
  type Incoming,
  NO_CODE,
  NORMAL,
  OPCODES,
} from "./frames.ts";
import { Keepalive } from "./keepalive.ts";
import type { WebSocketSettings } from "./settings.ts";

/** How long the peer gets to answer our close frame. */
const CLOSE_REPLY_MS = 5_000;
/** How long a last close frame gets to be written. */
const FAREWELL_MS = 500;
const CUT_SHORT = "the WebSocket ended in the middle of a message, so data is missing";

/** What a handshake leaves. */
export interface Upgraded {
  readonly wire: Wire;
  readonly isServer: boolean;
  readonly halfCloses: boolean;
}

export function webSocketEndpoint(
  upgraded: Upgraded,
  protocol: string,
  options: WebSocketSettings,
): Endpoint {
  const inner = wireEndpoint(upgraded.wire, protocol);
  const connection = new Connection(inner, upgraded, options);
  return wrapEndpoint(inner, {
    framing: "message",
    readable: new ReadableStream({
      async pull(controller) {
        const message = await connection.receive();
        message ? controller.enqueue(message) : controller.close();
      },
    }, { highWaterMark: 0 }),
    writable: new WritableStream({
      write: (chunk) => connection.send(chunk),
      close: () => connection.closeWrite(),
      abort: () => connection.reset(),
    }),
    hungUp: connection.hungUp.promise,
    backlog: () => connection.backlog(),
    close: () => connection.close(),
    reset: () => connection.reset(),
  });
}

class Connection {
  readonly hungUp = Promise.withResolvers<void>();
  readonly #reader: ReadableStreamDefaultReader<Uint8Array>;
  readonly #writer: WritableStreamDefaultWriter<Uint8Array>;
  readonly #parser: FrameParser;
  readonly #reply = new ReplyWait(this);
  readonly #decoder?: TextDecoder;
  readonly #keepalive?: Keepalive;
  /** Aborts once nothing more will be read. */
  readonly #over = new AbortController();
  /** Last first. */
  #incoming: Incoming[] = [];
  #failure?: unknown;
  #writeEnded = false;
  #closeSent?: Promise<void>;
  #closed = false;
  /** Set once the peer has half-closed, and settles when its close frame has come. */
  #epilogue?: Promise<unknown>;
  #finalBacklog?: number;
  /** Whether all that is unacknowledged is pings and pongs, whose loss would cost nothing. */
  #dataHasArrived = false;
  #unansweredPing?: Uint8Array;
  #ponging = false;

  constructor(
    readonly inner: Endpoint,
    readonly role: Upgraded,
    readonly options: WebSocketSettings,
  ) {
    this.#reader = inner.readable.getReader();
    this.#writer = inner.writable.getWriter();
    this.#parser = new FrameParser(role.isServer, options.maxMessageBytes);
    if (options.text) this.#decoder = new TextDecoder("utf-8", { fatal: true, ignoreBOM: true });
    const { keepalive = Infinity } = options;
    if (keepalive === Infinity) return;
    this.#keepalive = new Keepalive(keepalive, {
      backlog: () => inner.backlog!(),
      ping: () => this.#closeSent ?? this.#sendControl(OPCODES.ping, new Uint8Array()),
      giveUp: () => this.#break(new Failure("timed out: a ping did not arrive", "ETIMEDOUT")),
    }, this.#over.signal);
  }

  /** The next message, or nothing at the end. */
  async receive(): Promise<Uint8Array | undefined> {
    this.#reply.noteWaiting();
    try {
      while (!this.#over.signal.aborted) {
        const next = this.#incoming.pop();
        if (!next) await this.#readMore();
        else if (next.kind === "ping") this.#answerPing(next.data);
        else if (next.kind === "close") await this.#onClose(next.code, next.reason);
        else if (next.kind === "violation") await this.#fail(next.failure, next.code);
        else if (next.kind === "text" && next.data.length === 0 && this.role.halfCloses) {
          if (this.#writeEnded) this.#sendClose(NORMAL);
          else if (!this.#epilogue) return void (this.#epilogue = this.#readToClose());
        } else if (next.kind !== "pong") {
          this.#reply.noteReceived();
          return next.data;
        }
      }
    } catch (error) {
      this.#failure ??= error;
      this.#over.abort();
    }
    if (this.#failure && !this.#closed) throw this.#failure;
  }

  /** After the peer's half-close there are still pings, its close frame, or a reset. */
  async #readToClose(): Promise<void> {
    // Lets the caller note the half-close first.
    await undefined;
    // However that ends, nothing more can be sent.
    if (!await this.receive().catch(ignore)) return this.hungUp.resolve();
    await this.#fail(new Failure("the peer sent a message after it had ended"), GOING_AWAY);
  }

  async #readMore(): Promise<void> {
    // The rest of a message is sure to come, so the wait for it is no silence.
    const wasMidMessage = this.#parser.isMidMessage;
    if (wasMidMessage) this.#reply.noteReceived();
    this.#keepalive?.noteWaiting();
    const { value } = await this.#reader.read();
    this.#keepalive?.noteReceived();
    if (!value) {
      if (this.#parser.isMidMessage) throw new Failure(CUT_SHORT);
      if (this.#closeSent && !this.role.halfCloses) return this.#over.abort();
      throw new Failure("the peer left without a WebSocket close frame, so data may be missing");
    }
    this.#incoming = this.#parser.parse(compact(value)).reverse();
    // A ping does not break the silence, unless it came in parts.
    if (wasMidMessage) this.#reply.noteWaiting();
  }

  /** Only the latest ping is owed an answer, so a peer that never reads cannot pile them up. */
  async #answerPing(data: Uint8Array): Promise<void> {
    this.#unansweredPing = data;
    if (this.#ponging) return;
    this.#ponging = true;
    for (let ping; !this.#closeSent && (ping = this.#unansweredPing);) {
      this.#unansweredPing = undefined;
      await this.#sendControl(OPCODES.pong, ping);
    }
    this.#ponging = false;
  }

  async #onClose(code: number, reason: string): Promise<void> {
    if (code !== NORMAL && code !== GOING_AWAY && code !== NO_CODE) {
      const why = `the peer closed the WebSocket with code ${code}${reason && ` (${reason})`}`;
      return await this.#fail(new Failure(why), code);
    }
    if (this.#parser.isMidMessage) return await this.#fail(new Failure(CUT_SHORT), NORMAL);
    // What the peer had not taken when it closed, it will never read.
    this.#finalBacklog = this.#closeSent || this.backlog() === 0 ? 0 : -1;
    const farewell = this.#sendClose(code === NO_CODE ? NORMAL : code).then(() =>
      this.#writer.close()
    );
    await briefly(farewell);
    this.#over.abort();
    this.hungUp.resolve();
  }

  async #fail(failure: Failure, code: number): Promise<void> {
    this.#failure ??= failure;
    await briefly(this.#sendClose(code));
    this.#over.abort();
  }

  #break(failure: Failure): unknown {
    this.#failure ??= failure;
    this.inner.reset();
    return this.#failure;
  }

  /** Never rejects: a broken connection shows when it is read. */
  #sendControl(opcode: number, data: Uint8Array): Promise<void> {
    this.#dataHasArrived ||= this.#writer.desiredSize === 1 && this.inner.backlog!() === 0;
    return this.#sendFrame(opcode, data).catch(ignore);
  }

  async #sendFrame(opcode: number, data: Uint8Array | string): Promise<void> {
    if (opcode < OPCODES.ping) {
      this.#dataHasArrived = false;
      this.#keepalive?.noteSent();
    }
    const parts = frameOf(opcode, data, !this.role.isServer);
    await (parts.length === 1
      ? this.#writer.write(parts[0])
      : Promise.all(parts.map((part) => this.#writer.write(part))));
  }

  /** Never rejects: a broken connection shows when it is read. */
  #sendClose(code: number): Promise<void> {
    const payload = Uint8Array.of(code >> 8, code & 0xff);
    return this.#closeSent ??= this.#sendFrame(OPCODES.close, payload).catch(ignore);
  }

  /** A character that is split between chunks goes whole with the second. */
  #textOf(chunk?: Uint8Array): string {
    try {
      return this.#decoder!.decode(chunk, { stream: chunk !== undefined });
    } catch {
      throw this.#break(new Failure("--ws-text can send only UTF-8, and this is not"));
    }
  }

  async send(chunk: Uint8Array): Promise<void> {
    if (this.#failure) throw this.#failure;
    if (this.#closeSent) {
      throw new Failure("the peer closed the WebSocket before all was sent", "EPIPE");
    }
    this.#reply.noteSent();
    if (!this.#decoder || (chunk.length === 0 && this.role.halfCloses)) {
      return await this.#sendFrame(OPCODES.binary, chunk);
    }
    const text = this.#textOf(chunk);
    if (text || chunk.length === 0) await this.#sendFrame(OPCODES.text, text);
  }

  async closeWrite(): Promise<void> {
    if (this.#decoder) this.#textOf();
    this.#writeEnded = true;
    if (this.#closeSent) return;
    if (this.#epilogue) {
      await Promise.all([this.#sendClose(NORMAL), this.#epilogue]);
      if (this.#failure && !this.#closed) throw this.#failure;
    } else if (this.role.halfCloses) await this.#sendFrame(OPCODES.text, "");
    else if (!this.options.leavesEnding) this.#closeAfterSilence();
  }

  async #closeAfterSilence(): Promise<void> {
    const { signal } = this.#over;
    await this.#reply.untilSilent(signal, this.role.isServer ? GRACE_MS : undefined);
    if (signal.aborted) return;
    this.#sendClose(NORMAL);
    await this.#reply.untilSilent(signal, CLOSE_REPLY_MS);
    if (!signal.aborted) this.#reader.cancel().catch(ignore);
  }

  backlog(): number {
    return this.#finalBacklog ?? (this.#dataHasArrived ? 0 : this.inner.backlog!());
  }

  close(): void {
    if (this.#closed) return;
    this.#closed = true;
    this.#over.abort();
    const farewell = briefly(this.#sendClose(this.#writeEnded ? NORMAL : GOING_AWAY));
    const withdraw = atExit(() => farewell);
    farewell.then(() => {
      withdraw();
      this.inner.close();
    });
  }

  reset(): void {
    this.#closed = true;
    this.#over.abort();
    this.inner.reset();
  }
}

/** A peer that does not read must not keep a connection from ending. */
async function briefly(work: Promise<unknown>): Promise<void> {
  const done = new AbortController();
  work.catch(ignore).then(() => done.abort());
  await sleep(FAREWELL_MS, done.signal);
}
