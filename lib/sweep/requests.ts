// The requests of one run of the command, sorted into kinds.
import { SECRET_WORD } from "../base/secrets.ts";
import type { Exchange } from "../protocols/exchange.ts";
import { fold, type Folded, writes } from "../protocols/fold.ts";
import type { RequestLog } from "../stages/faults.ts";

/** More than this means that folding has missed an id, and would take hours to sweep. */
export const MAX_KINDS = 500;
/** How much of a body is compared to tell whether a request is a repeat. */
const COMPARED_BYTES = 16 << 10;
const MAX_MESSAGE_TITLE = 60;

/** Requests that differ only in their literals and ids. */
export class RequestKind {
  count = 0;
  /** How many were the same as the first in every byte that is kept, the first included. */
  copies = 0;
  /** Whether the first changes something even if its connection is then lost. */
  isDurable = false;

  /** `skip` is how many earlier requests of other kinds its pattern matches too. */
  constructor(
    readonly folded: Folded,
    readonly first: Exchange,
    readonly isDatagram: boolean,
    readonly skip: number,
  ) {}
}

/** Where netrex does not know which part of a request is a secret, it keeps only the start. */
function foldSafely(exchange: Exchange): Folded {
  const { protocol, title } = exchange;
  if (protocol !== "other" && protocol !== "WebSocket") return fold(exchange);
  const start = protocol === "other"
    ? /^[\w.-]{0,24}(?= |$)/.exec(title)?.[0] ?? ""
    : title.slice(0, MAX_MESSAGE_TITLE).replace(new RegExp(`(${SECRET_WORD}).*`, "i"), "$1");
  if (start === title) return fold(exchange);
  const folded = fold({ protocol, title: start });
  return { title: `${folded.title}...`, pattern: folded.pattern.replace(/\$$/, "") };
}

function contentsOf({ text, parameters, request }: Exchange): string {
  return JSON.stringify([text, parameters, request.content?.bytes().toBase64()]);
}

const SQL_BEGIN = /^(BEGIN|START TRANSACTION)\b/i;
const SQL_COMMIT = /(^|; ?)(COMMIT|END)( WORK| TRANSACTION)? ?;?$/i;
const SQL_ROLLBACK = /^(ROLLBACK|ABORT)\b(?!.* TO )/i;
const SQL_AUTOCOMMIT = /^SET (?:SESSION |@@(?:session\.)?)?autocommit ?= ?(\w+)/i;

/** Follows one connection's SQL transactions, in which only the commit makes a write last. */
class Transactions {
  #isOpen = false;
  #autocommits = true;
  #hasWritten = false;

  /** Whether this request, the connection's next, makes a change that outlasts the connection. */
  isDurable(exchange: Exchange): boolean {
    const { protocol, title } = exchange;
    if (protocol !== "PostgreSQL" && protocol !== "MySQL") return writes(exchange);
    const setting = SQL_AUTOCOMMIT.exec(title)?.[1];
    if (setting) this.#autocommits = !/^(0|off|false)$/i.test(setting);
    this.#isOpen ||= SQL_BEGIN.test(title);
    this.#hasWritten ||= writes({ protocol, text: title.replace(SQL_COMMIT, "") });
    const commits = SQL_COMMIT.test(title) || (!this.#isOpen && this.#autocommits);
    const isDurable = commits && this.#hasWritten;
    if (commits || SQL_ROLLBACK.test(title)) this.#isOpen = this.#hasWritten = false;
    return isDurable;
  }
}

/** What one route was asked in one run. */
export class Requests implements RequestLog {
  readonly keepBytes = COMPARED_BYTES;
  /** By folded title, in the order first seen. */
  readonly kinds = new Map<string, RequestKind>();
  /** Whether there were more than `MAX_KINDS`. */
  isFull = false;
  /** Each connection's latest write. It is compared once its body is known to be whole. */
  readonly #unsettled = new Map<Exchange, RequestKind>();

  /** Only the kinds that are `wanted` are kept. */
  constructor(readonly wanted: (folded: Folded, exchange: Exchange) => boolean) {}

  watch(isDatagram: boolean): (exchange: Exchange) => void {
    const transactions = new Transactions();
    return (exchange) => {
      const isDurable = transactions.isDurable(exchange);
      const kind = this.#kindOf(exchange, isDatagram);
      if (!kind) return;
      if (kind.count++ === 0) kind.isDurable = isDurable;
      this.settle((each) => each.request.isComplete);
      if (kind.isDurable) this.#unsettled.set(exchange, kind);
    };
  }

  /** Brings `copies` up to date. */
  settle(isReady: (exchange: Exchange) => boolean = () => true): void {
    for (const [exchange, kind] of this.#unsettled) {
      if (!isReady(exchange)) continue;
      this.#unsettled.delete(exchange);
      if (contentsOf(exchange) === contentsOf(kind.first)) kind.copies++;
    }
  }

  #kindOf(exchange: Exchange, isDatagram: boolean): RequestKind | undefined {
    const folded = foldSafely(exchange);
    const known = this.kinds.get(folded.title);
    if (known || !this.wanted(folded, exchange)) return known;
    if (this.kinds.size === MAX_KINDS) return void (this.isFull = true);
    const pattern = new RegExp(folded.pattern);
    const skip = this.kinds.values().filter(({ first }) => pattern.test(first.title))
      .reduce((sum, { count }) => sum + count, 0);
    const kind = new RequestKind(folded, exchange, isDatagram, skip);
    this.kinds.set(folded.title, kind);
    return kind;
  }
}
