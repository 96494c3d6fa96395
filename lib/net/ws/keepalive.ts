// Pings an idle WebSocket, since a proxy such as nginx drops one whatever TCP's own probes do.
import { onAbort, roughlyAfter } from "../../base/time.ts";

export interface Pinged {
  /** Bytes that the peer's host has yet to acknowledge. */
  backlog(): number;
  ping(): void;
  /** Called if a ping is still unacknowledged when the next is due. */
  giveUp(): void;
}

export class Keepalive {
  /** Only while a read waits is the connection idle, and not held up by its own reader. */
  #idleSince?: number;
  #hasPinged = false;
  #cancel: () => void;

  /** Pings after each `period` ms in which nothing passes, until `over` aborts. */
  constructor(readonly period: number, readonly connection: Pinged, over: AbortSignal) {
    this.#cancel = roughlyAfter(period, () => this.#look());
    onAbort(over, () => this.#cancel());
  }

  noteWaiting(): void {
    this.#idleSince = performance.now();
  }

  noteReceived(): void {
    [this.#idleSince, this.#hasPinged] = [undefined, false];
  }

  noteSent(): void {
    this.#hasPinged = false;
    if (this.#idleSince !== undefined) this.noteWaiting();
  }

  #look(): void {
    const now = performance.now();
    const left = (this.#idleSince ?? now) + this.period - now;
    this.#cancel = roughlyAfter(left > 0 ? left : this.period, () => this.#look());
    if (left > 0) return;
    if (this.connection.backlog() === 0) {
      this.#hasPinged = true;
      this.connection.ping();
    } else if (this.#hasPinged) {
      // TCP sends no probes while data is outstanding, so it would take a quarter of an hour to tell.
      this.connection.giveUp();
    }
  }
}
