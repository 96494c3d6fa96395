// One item of inspected traffic, and the memory that all of them share.
import type { Endpoint } from "../../base/endpoint.ts";
import type { Direction, Exchange, Message } from "../../protocols/exchange.ts";
import type { MessageHead } from "../../protocols/http/head.ts";
import { MAX_ENTRIES, MAX_TOTAL_BYTES } from "./limits.ts";

export type Client = Pick<Endpoint, "id" | "framing" | "local" | "remote">;

/** About what an entry takes apart from its texts and bodies. */
const BASE_BYTES = 2 << 10;
/** How many of the oldest entries may be passed over because they are still of use. */
const MAX_SPARED = 100;

/** Oldest first, with what each is known to take. */
const kept = new Map<Entry, number>();
let total = 0;
/** The latest to have been opened in full. */
const viewed = new Set<Entry>();
const MAX_VIEWED = 4;

function dropOldest(entries: Iterable<Entry>): void {
  let [oldest, spared] = [undefined as Entry | undefined, 0];
  for (const entry of entries) {
    if (!oldest || viewed.has(oldest)) oldest = entry;
    if (!entry.isOpen && !viewed.has(entry)) return entry.drop();
    if (++spared === MAX_SPARED) break;
  }
  oldest!.drop();
}

const headBytes = (head?: MessageHead) =>
  head?.headers.reduce((sum, [name, value]) => sum + 64 + name.length + value.length, 0) ?? 0;

/** A request with its reply or, with a `side`, one side's message. */
export class Entry {
  readonly time = new Date();
  readonly startedAt = performance.now();
  version = 0;
  /** Whether more of it may come. The request that opened a WebSocket is open as long as that. */
  isOpen = true;
  milliseconds?: number;
  /** How it ended, if not with a whole reply. */
  ending?: { readonly outcome?: string; readonly problem?: string; readonly note?: string };
  /** The request's head as a gateway passed it on. */
  rewritten?: MessageHead;
  resentFrom?: number;
  /** A WebSocket's messages that are kept, and how many there have been. */
  messages?: Map<number, Entry>;
  messageCount = 0;
  #list?: Map<number, Entry>;

  constructor(
    readonly id: number,
    readonly client: Client,
    readonly exchange: Exchange,
    readonly side?: Direction,
    readonly parent?: Entry,
  ) {}

  get isKept(): boolean {
    return this.#list !== undefined;
  }

  /** An HTTP request's, as the target got it. */
  get head(): MessageHead | undefined {
    return this.rewritten ?? this.exchange.request.head;
  }

  /** Those that are its own. */
  get parts(): Message[] {
    const { request, reply } = this.exchange;
    return !this.side ? [request, reply] : this.side === "up" ? [request] : [reply];
  }

  keepIn(list: Map<number, Entry>): void {
    if (list.size >= MAX_ENTRIES) dropOldest(list.values());
    (this.#list = list).set(this.id, this);
    kept.set(this, 0);
  }

  /** Call it after every change. */
  changed(): void {
    this.version++;
    if (this.parent) this.parent.version++;
    if (!this.#list) return;
    const { text, parameters = [] } = this.exchange;
    let size = BASE_BYTES + 2 * text.length + headBytes(this.rewritten);
    for (const value of parameters) size += 32 + 2 * (value?.length ?? 0);
    for (const { content, head } of this.parts) size += (content?.kept ?? 0) + headBytes(head);
    total += size - kept.get(this)!;
    kept.set(this, size);
    while (total > MAX_TOTAL_BYTES) dropOldest(kept.keys());
  }

  /** So that what someone is reading can still be resent while traffic rushes by. */
  spare(): void {
    viewed.delete(this);
    if (viewed.add(this).size > MAX_VIEWED) viewed.delete(viewed.values().next().value!);
  }

  drop(): void {
    total -= kept.get(this) ?? 0;
    for (const set of [kept, viewed]) set.delete(this);
    this.#list = void this.#list?.delete(this.id);
    for (const { content } of this.parts) content?.forget();
    for (const message of this.messages?.values() ?? []) message.drop();
  }
}
