// The stage that follows one connection's requests, and puts aimed faults on those that match.
// It loads the decoders, so import it lazily.
import { concat } from "../../base/bytes.ts";
import { piecesOf } from "../../base/chunk.ts";
import { Failure } from "../../base/errors.ts";
import type { Flow, Handler } from "../../base/stage.ts";
import { encode } from "../../base/text.ts";
import { after } from "../../base/time.ts";
import { Decoder, GUESS_MS } from "../../protocols/decoder.ts";
import type { Direction, Exchange, Span } from "../../protocols/exchange.ts";
import type { Answer } from "../fault_kinds/kind.ts";
import type { Placed } from "../placed.ts";
import { awaitsContinue, CONTINUE, isLastRequest, replyTo } from "./answer.ts";
import { type MessageFault, Sequence, type StruckMessage } from "./sequence.ts";

/** How many requests may wait for `status=` to answer them, behind one that the server has. */
const MAX_OWN_REPLIES = 10_000;

/** A struck request takes kilobytes however short it is, and one read may hold thousands. */
const MAX_STRUCK_AT_ONCE = 32 << 10;

/** Is told of each request as it begins. */
export type RequestWatcher = (exchange: Exchange) => void;

/** What the stage needs from the faults of its route. */
export interface Aims {
  /** The aimed faults in force, in order. It changes as they do. */
  readonly faults: readonly Placed[];
  /** Makes a fault's handlers for one request or reply. They share one state. */
  starterOf(placed: Placed): (flow: Flow) => Handler;
  /** Puts a fault on the rest of its direction, unless it is there already. */
  startOnConnection(placed: Placed): void;
  warn(message: string): void;
  readonly watch?: RequestWatcher;
  /** How much of each body the watcher needs. */
  readonly keepBytes?: number;
}

/** What is to be done to one exchange. */
interface Plan {
  /** The faults that have counted it, whether or not they picked it. */
  readonly matched: Set<Placed>;
  readonly faults: Record<Direction, (MessageFault & { readonly key: Placed })[]>;
  /** In place of the request, or of the server's reply. */
  status?: { readonly placed: Placed; readonly answer: Answer; readonly direction: Direction };
}

/** Bytes that netrex sends the client itself. */
interface OwnReply {
  /** The exchange whose reply must end first. */
  behind?: Exchange;
  /** Absent until the request has come through its faults. */
  send?: () => void;
}

class Side {
  readonly sequence: Sequence;
  /** The struck message that is arriving. */
  open?: { readonly exchange: Exchange; readonly message: StruckMessage };
  cancelGuess?: () => void;

  constructor(readonly direction: Direction, flow: Flow) {
    this.sequence = new Sequence(flow);
    flow.onStop(() => this.cancelGuess?.());
  }

  closeMessage(): void {
    this.open = void this.open?.message.end();
  }
}

export class RequestFaults {
  readonly #aims: Aims;
  readonly #decoder: Decoder;
  readonly #sides: Record<Direction, Side>;
  readonly #plans = new WeakMap<Exchange, Plan>();
  /** Saves looking for plans on a connection that has never had one. */
  #hasPlans = false;
  /** In the order of their requests. */
  readonly #ownReplies: OwnReply[] = [];

  constructor(up: Flow, down: Flow, aims: Aims) {
    const { warn, keepBytes } = this.#aims = aims;
    this.#decoder = new Decoder({ datagrams: up.framing === "datagram", keepBytes, warn });
    this.#sides = { up: new Side("up", up), down: new Side("down", down) };
  }

  /** As `Handler.write`. */
  write(direction: Direction, chunk: Uint8Array): Promise<void> | undefined {
    const [side, decoder] = [this.#sides[direction], this.#decoder];
    if (this.#hasPlans && chunk.length > MAX_STRUCK_AT_ONCE && !decoder.settings.datagrams) {
      return this.#writeInPieces(direction, chunk);
    }
    const passed = this.#route(side, decoder.read(direction, chunk), chunk);
    side.cancelGuess?.();
    side.cancelGuess = decoder.isGuessing(direction)
      ? after(GUESS_MS, () => this.#route(side, decoder.stopGuessing(direction)))
      : undefined;
    return this.#hasPlans ? Promise.resolve(passed).then(() => this.#untilRoom(side)) : passed;
  }

  async #writeInPieces(direction: Direction, chunk: Uint8Array): Promise<void> {
    for (const piece of piecesOf(chunk, MAX_STRUCK_AT_ONCE)) await this.write(direction, piece);
  }

  /** As `Handler.end`. */
  end(direction: Direction): Promise<void> | undefined {
    const side = this.#sides[direction];
    side.cancelGuess?.();
    // After a reply that ends with the connection, more bytes would be taken for its body.
    if (direction === "down") this.#ownReplies.length = 0;
    this.#route(side, this.#decoder.end(direction));
    side.closeMessage();
    return side.sequence.untilEmpty();
  }

  /** Releases whatever a fault is holding. */
  lift(placed: Placed): void {
    for (const { sequence } of Object.values(this.#sides)) sequence.lift(placed);
  }

  /** A client that does not read netrex's own replies must not be able to ask for more. */
  async #untilRoom(side: Side): Promise<void> {
    await side.sequence.untilRoom();
    if (side.direction === "down") return;
    await this.#sides.down.sequence.untilRoom();
    if (this.#ownReplies.length > MAX_OWN_REPLIES) {
      side.sequence.flow.reset(new Failure(`over ${MAX_OWN_REPLIES} requests await status=`));
    }
  }

  /** Sends each span its way. `chunk` is what they were cut from, if they came from a read. */
  #route(side: Side, spans: Span[], chunk?: Uint8Array): Promise<void> | undefined {
    let passed: Promise<void> | undefined;
    let untouched: Uint8Array[] = [];
    const flush = () => {
      if (untouched.length > 0) passed = side.sequence.pass(joined(untouched, chunk)) ?? passed;
      untouched = [];
    };
    for (const span of spans) {
      const { exchange } = span;
      if (side.open && side.open.exchange !== exchange) side.closeMessage();
      if (span.titled) this.#aim(exchange!, span.first);
      const plan = this.#hasPlans && exchange ? this.#plans.get(exchange) : undefined;
      if (plan && (plan.faults[side.direction].length > 0 || plan.status)) {
        flush();
        this.#strike(side, span, plan);
      } else if (span.bytes.length > 0 || span.bytes === chunk) untouched.push(span.bytes);
      if (span.last && side.direction === "down" && this.#ownReplies.length > 0) {
        flush();
        for (const reply of this.#ownReplies) {
          if (reply.behind === exchange) reply.behind = undefined;
        }
        this.#sendOwnReplies();
      }
    }
    flush();
    return passed;
  }

  /** Offers a request to each fault that matches it. A turn is offered again as its title grows. */
  #aim(exchange: Exchange, isNew: boolean): void {
    let plan = this.#hasPlans ? this.#plans.get(exchange) : undefined;
    for (const placed of this.#aims.faults) {
      const { match, answer, scope } = placed.fault;
      if (answer && (exchange.protocol !== "HTTP" || plan?.status)) continue;
      if (plan?.matched.has(placed) || match?.test(exchange.title) === false) continue;
      if (!plan) {
        this.#plans.set(exchange, plan = { matched: new Set(), faults: { up: [], down: [] } });
      }
      this.#hasPlans = true;
      plan.matched.add(placed);
      if (!placed.picks()) continue;
      const direction = scope as Direction;
      if (answer) plan.status = { placed, answer, direction };
      else plan.faults[direction].push({ key: placed, start: this.#aims.starterOf(placed) });
      // The rest of a turn that is already struck must meet this fault too.
      if (direction === "up") this.#sides.up.closeMessage();
    }
    if (isNew) this.#aims.watch?.(exchange);
  }

  #strike(side: Side, { exchange, bytes, first, last }: Span, plan: Plan): void {
    const status = plan.status?.direction === side.direction ? plan.status : undefined;
    if (status && first) status.placed.strikes++;
    if (status?.direction === "down") {
      if (first) this.#sendStatus(exchange!, plan);
      return;
    }
    if (!side.open) {
      const instead = status && this.#awaitTurnToAnswer(exchange!, plan);
      side.open = { exchange: exchange!, message: this.#open(side, plan, instead) };
    }
    if (bytes.length > 0) side.open.message.write(bytes);
    if (last) side.closeMessage();
  }

  #open({ direction, sequence }: Side, plan: Plan, instead?: () => void): StruckMessage {
    const faults = plan.faults[direction].filter(({ key }) => !key.isLifted);
    for (const { key } of faults.filter(({ key }) => key.fault.lasts)) {
      sequence.inTurn(() => this.#aims.startOnConnection(key));
    }
    return sequence.open(faults.filter(({ key }) => !key.fault.lasts), instead);
  }

  /** Keeps a request from the server. The result is to be called when it may be answered. */
  #awaitTurnToAnswer(exchange: Exchange, plan: Plan): () => void {
    const earlier = this.#decoder.answered(exchange);
    const behind = earlier?.reply.isComplete ? undefined : earlier;
    // Without the body, there would be no telling where the next request starts.
    if (!exchange.request.isComplete && awaitsContinue(exchange.request.head!)) {
      this.#ownReplies.push({ behind, send: () => this.#sendOwn(encode(CONTINUE)) });
    }
    const reply: OwnReply = { behind };
    this.#ownReplies.push(reply);
    this.#sendOwnReplies();
    return () => {
      reply.send = () => this.#sendStatus(exchange, plan);
      this.#sendOwnReplies();
    };
  }

  #sendOwnReplies(): void {
    const replies = this.#ownReplies;
    while (replies[0]?.send && !replies[0].behind) replies.shift()!.send!();
  }

  #sendOwn(bytes: Uint8Array): void {
    const message = this.#sides.down.sequence.open([]);
    message.write(bytes);
    message.end();
  }

  /** The answer meets the faults that were aimed at the reply. */
  #sendStatus({ request: { head } }: Exchange, plan: Plan): void {
    const { down } = this.#sides;
    const message = this.#open(down, plan);
    message.write(replyTo(head!, plan.status!.answer));
    message.end();
    if (isLastRequest(head!)) down.sequence.inTurn(() => down.sequence.flow.close());
  }
}

/** The parts as one chunk, which is `chunk` itself if they are all of it. */
function joined(parts: Uint8Array[], chunk?: Uint8Array): Uint8Array {
  if (parts.length === 1) return parts[0];
  const length = parts.reduce(
    (sum, part) => part.buffer === chunk?.buffer ? sum + part.length : NaN,
    0,
  );
  return length === chunk?.length ? chunk : concat(parts);
}
