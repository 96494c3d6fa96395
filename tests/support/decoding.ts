// Plays a conversation to a decoder, cut in every way, and tells what it made of it.
import { assert, assertEquals } from "@std/assert";
import { concat } from "../../lib/base/bytes.ts";
import { between, seededRandom } from "../../lib/base/random.ts";
import { Decoder, type DecoderSettings } from "../../lib/protocols/decoder.ts";
import type { Direction, Exchange } from "../../lib/protocols/exchange.ts";
import { latin1, latin1Bytes } from "../../lib/protocols/text.ts";
import type { Scope } from "./scope.ts";
import type { Socket } from "./sockets.ts";

/** Text has one character for each byte. */
export type Step = readonly [Direction, string];

export interface Decoded {
  readonly exchange: Exchange;
  up: string;
  down: string;
}

/** Checks all that the contract promises of any input. */
export class Player {
  readonly decoder: Decoder;
  readonly warnings: string[] = [];
  readonly #found = new Map<Exchange, Decoded>();
  readonly #given = { up: [] as Uint8Array[], down: [] as Uint8Array[] };
  readonly #got = { up: [] as Uint8Array[], down: [] as Uint8Array[] };
  readonly #ended = { up: new Set(), down: new Set() };

  constructor(settings: DecoderSettings = {}) {
    const warn = (message) => void this.warnings.push(message);
    this.decoder = new Decoder({ keepBytes: 1 << 20, warn, ...settings });
  }

  read(direction: Direction, bytes: Uint8Array) {
    this.#given[direction].push(new Uint8Array(bytes));
    const lent = new Uint8Array(bytes);
    this.#note(direction, this.decoder.read(direction, lent));
    lent.fill(0xee);
  }

  #note(direction: Direction, spans) {
    for (const { bytes, exchange, first, last, titled } of spans) {
      this.#got[direction].push(new Uint8Array(bytes));
      if (!exchange) continue;
      const found = this.#found.get(exchange) ?? { exchange, up: "", down: "" };
      this.#found.set(exchange, found);
      assert(first === (found[direction] === ""), "first is wrong");
      assert(!this.#ended[direction].has(exchange), "a span follows the last");
      if (first && direction === "up") assert(titled === (exchange.kind === "request"));
      if (last) this.#ended[direction].add(exchange);
      found[direction] += latin1(bytes);
    }
  }

  finish(): Decoded[] {
    for (const direction of ["up", "down"] as const) {
      this.#note(direction, this.decoder.end(direction));
      const [got, given] = [this.#got, this.#given].map((all) => latin1(concat(all[direction])));
      assert(got === given, "the bytes have changed");
    }
    assert(this.warnings.length <= 1);
    return [...this.#found.values()];
  }
}

/** `cutsAt` is asked of each offset into the whole conversation. */
export function play(steps: readonly Step[], cutsAt = (_: number) => false, settings = {}) {
  const player = new Player(settings);
  let offset = 0;
  for (const [direction, text] of steps) {
    const bytes = latin1Bytes(text);
    for (let [start, at] = [0, 1]; at <= bytes.length; at++) {
      if (!cutsAt(offset++) && at < bytes.length) continue;
      player.read(direction, bytes.subarray(start, start = at));
    }
  }
  return { found: player.finish(), warnings: player.warnings };
}

const outline = ({ exchange: { title, status }, up, down }: Decoded) => [title, status, up, down];

function everything({ exchange, up, down }: Decoded) {
  const messages = [exchange.request, exchange.reply]
    .map(({ content, ...rest }) => ({ ...rest, content: content && latin1(content.bytes()) }));
  const { kind, title, status, error, rows, parameters } = exchange;
  return JSON.stringify([kind, title, status, error, rows, parameters, messages, up, down]);
}

/** What a conversation holds, which must not depend on where it is cut. Damage must lose no byte. */
export function decodeEveryWay(steps: readonly Step[]): Decoded[] {
  const { found, warnings } = play(steps);
  assertEquals(warnings, []);
  const expected = found.map(everything);
  const check = (cutsAt, how: string) => {
    const cut = play(steps, cutsAt);
    assertEquals([cut.warnings, cut.found.map(everything)], [[], expected], how);
  };
  const length = steps.reduce((sum, [, text]) => sum + text.length, 0);
  // A long one still gets every cut, but several at a time.
  const stride = length < 1000 ? length : 101;
  for (let first = 0; first < stride; first++) check((at) => at % stride === first, `cut ${first}`);
  check(() => true, "byte by byte");
  for (let seed = 0; seed < 30; seed++) {
    const random = seededRandom(seed);
    check(() => random() < 0.15, `seed ${seed}`);
    const lean = play(steps, () => random() < seed / 100, { keepBytes: 0 }).found;
    assertEquals(lean.map(outline), found.map(outline), `seed ${seed}, keeping nothing`);
    const damaged = steps.map(([direction, text]): Step => {
      const at = between(random, 0, text.length * 3);
      const byte = String.fromCharCode(between(random, 0, 255));
      return [direction, at < text.length ? text.slice(0, at) + byte + text.slice(at + 1) : text];
    });
    play(damaged, () => random() < 0.15);
  }
  return found;
}

/** As in `request GET / -> 200`. */
export function lineOf({ exchange: { kind, title, status, error, rows, parameters } }: Decoded) {
  const outcome = [status, error, rows === undefined ? undefined : `(${rows})`];
  return [kind, title, parameters && JSON.stringify(parameters), "->", ...outcome]
    .filter(Boolean).join(" ");
}

/** Has `client` talk to the server at `port` through a tap, and gives its first conversation. */
export async function overhear(t: Scope, port: number, client: (port: number) => Promise<unknown>) {
  const steps: Step[] = [];
  const tap = t.listen();
  const pump = async (direction: Direction, from: Socket, to: Socket) => {
    for (let bytes; (bytes = await from.readSome().catch(() => undefined));) {
      steps.push([direction, latin1(bytes)]);
      await to.send(bytes).catch(() => {});
    }
    await to.end().catch(() => {});
  };
  const passed = tap.accept().then(async (near) => {
    const far = await t.connect(port);
    await Promise.all([pump("up", near, far), pump("down", far, near)]);
  });
  await Promise.all([client(tap.port), passed]);
  return steps;
}

/** The lines of a conversation, in which every request must have got its whole reply. */
export function linesOf(steps: readonly Step[]) {
  const found = decodeEveryWay(steps);
  const unfinished = found.filter(({ exchange: { kind, request, reply } }) =>
    !reply.isComplete || (kind !== "push" && !request.isComplete)
  );
  assertEquals(unfinished.map(lineOf), []);
  return found.map(lineOf);
}
