// The traffic of one route: it keeps the latest entries, prints a line for each, and resends.
import { type Endpoint, nextEndpointId } from "../../base/endpoint.ts";
import { causeOf, ignore } from "../../base/errors.ts";
import { formatBytes, formatDuration } from "../../base/text.ts";
import { withDeadline } from "../../base/time.ts";
import type { Ending, Observer } from "../../engine/connections/connections.ts";
import { Rejection } from "../../engine/rejection.ts";
import type { Route } from "../../engine/route.ts";
import { DEFAULT_NAME, type RouteTable } from "../../engine/route_table.ts";
import { Exchange } from "../../protocols/exchange.ts";
import type { Draft } from "../api/views.ts";
import { type Client, Entry } from "./entry.ts";
import { Follower } from "./follower.ts";
import { MAX_BODY_BYTES, TITLE_BYTES } from "./limits.ts";
import { requestBytes } from "./resend.ts";
import { Search } from "./search.ts";
import { Viewer } from "./viewer.ts";
import type { Reporter } from "../../base/reporter.ts";

/** A client whose target is down gets this long to say what it wanted: for each read, and in all. */
const [MISSED_SILENCE_MS, MISSED_MS] = [250, 2_000];
const RESEND_MS = 60_000;
const MAX_RESENDS = 16;

export interface InspectorSettings {
  readonly showsSecrets: boolean;
  /** Where each entry gets a line, if anywhere. */
  readonly reporter?: Reporter;
  /** Whether entries are kept for the control port. */
  readonly keeps: boolean;
}

export class Inspector implements Observer {
  readonly viewer: Viewer;
  readonly search: Search;
  /** Oldest first. */
  readonly entries = new Map<number, Entry>();
  #keeps: boolean;
  /** Of each message. A line needs only enough for its title. */
  readonly #keepBytes: number;
  #lastId = 0;
  #resends = 0;

  constructor(readonly route: Route, readonly settings: InspectorSettings) {
    this.viewer = new Viewer(!settings.showsSecrets);
    this.search = new Search(this.viewer);
    this.#keeps = settings.keeps;
    this.#keepBytes = settings.keeps ? MAX_BODY_BYTES : TITLE_BYTES;
  }

  get keeps(): boolean {
    return this.#keeps;
  }

  set keeps(keeps: boolean) {
    this.#keeps = keeps;
    if (!keeps) { for (const entry of this.entries.values()) entry.drop(); }
  }

  close(): void {
    this.keeps = false;
  }

  find(id: number): Entry | undefined {
    return this.entries.get(id) ??
      this.entries.values().find(({ messages }) => messages?.has(id))?.messages?.get(id);
  }

  watch({ id, framing, local, remote }: Client, hasGateway = false): Follower {
    const client = { id, framing, local, remote };
    return new Follower(
      {
        keepBytes: this.#keepBytes,
        begin: (exchange, side, parent) =>
          this.#keep(new Entry(++this.#lastId, client, exchange, side, parent)),
        report: (entry) => this.#report(entry),
      },
      framing === "datagram",
      hasGateway,
    );
  }

  async miss(client: Endpoint, ending: Ending): Promise<void> {
    const [follower, reader] = [this.watch(client), client.readable.getReader()];
    const wantsMore = () => {
      const { protocol = "HTTP", request } = follower.latest?.exchange ?? {};
      return protocol === "HTTP" && !request?.isComplete;
    };
    await withDeadline(MISSED_MS, undefined, async (signal) => {
      while (wantsMore()) {
        const { value } = await withDeadline(MISSED_SILENCE_MS, signal, () => reader.read());
        if (!value) break;
        follower.see("up", value);
      }
    }).catch(ignore);
    reader.releaseLock();
    follower.see("up");
    follower.end(ending);
    if (follower.latest) return;
    const entry = follower.journal.begin(new Exchange("other", "setup", "a new connection"), "up");
    [entry.ending, entry.isOpen] = [{ problem: ending.why }, false];
    entry.changed();
    this.#report(entry);
  }

  allowsResend({ head }: Entry): boolean {
    return head !== undefined && this.route.ends.target.dial !== undefined;
  }

  /** Gives the new entry at once. The request goes straight to the target, and meets no fault. */
  resend(original: Entry, changes: Partial<Draft>): Entry {
    const bytes = requestBytes(original, changes);
    if (!this.allowsResend(original)) {
      throw new Rejection(403, `${this.route.name} has no target of its own to resend to`);
    }
    if (this.#resends >= MAX_RESENDS) {
      throw new Rejection(429, `${MAX_RESENDS} resent requests still await their replies`);
    }
    const { id, client } = original;
    const follower = this.watch({ ...client, id: nextEndpointId() });
    follower.see("up", bytes);
    const entry = follower.latest;
    if (!entry?.head) {
      follower.see("up");
      follower.latest?.drop();
      throw new Rejection(400, "that is not an HTTP request; write the method in capitals");
    }
    entry.resentFrom = id;
    entry.changed();
    this.#resends++;
    withDeadline(RESEND_MS, undefined, (signal) => this.#exchange(bytes, follower, entry, signal))
      .then(
        () => follower.end({ why: "the target closed it", by: "target", failed: false }),
        (error) => follower.end({ why: causeOf(error), by: "netrex", failed: true }),
      ).finally(() => this.#resends--);
    return entry;
  }

  async #exchange(bytes: Uint8Array, follower: Follower, entry: Entry, signal: AbortSignal) {
    const target = await this.route.dial(entry.client);
    signal.addEventListener("abort", () => target.reset());
    try {
      signal.throwIfAborted();
      // A server may answer early and stop reading, and its answer still counts.
      target.writable.getWriter().write(bytes).catch(ignore);
      for await (const chunk of target.readable.values({ preventCancel: true })) {
        follower.see("down", chunk);
        if (entry.exchange.reply.isComplete) break;
      }
    } finally {
      target.close();
    }
  }

  #keep(entry: Entry): Entry {
    const { parent } = entry;
    if (parent) parent.messageCount++;
    if (!this.#keeps) return entry;
    entry.keepIn(parent?.isKept ? parent.messages ??= new Map() : this.entries);
    return entry;
  }

  #report(entry: Entry): void {
    const [{ reporter }, { name }] = [this.settings, this.route];
    if (!reporter) return;
    const { side, exchange } = entry;
    const { version: _version, time: _time, ...view } = this.viewer.summary(entry);
    const { title, outcome, size, milliseconds, error = view.problem } = view;
    const start = [
      name === DEFAULT_NAME ? "" : `${name}: `,
      side && exchange.kind !== "setup" ? `${side} ` : "",
    ];
    const figures = [
      outcome,
      size !== undefined && formatBytes(size),
      milliseconds !== undefined && formatDuration(milliseconds),
    ];
    const line = `${start.join("")}${title} -> ${figures.filter(Boolean).join(", ")}`;
    reporter.result("request", error ? `${line}: ${error}` : line, { forward: name, ...view });
  }
}

/** `--inspect`: every route, present or to come. */
export function inspectAll(table: RouteTable, settings: InspectorSettings): void {
  table.onRoute = (route) => {
    route.connections.observer = new Inspector(route, { ...settings, reporter: table.reporter });
  };
  table.byName.forEach(table.onRoute);
}
