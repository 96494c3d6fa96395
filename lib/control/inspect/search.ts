// Finding entries. Only what would be shown is searched, so a search cannot guess at a credential.
import { UsageError } from "../../base/errors.ts";
import { shareTurn } from "../../base/time.ts";
import { writes } from "../../protocols/fold.ts";
import type { EntryView } from "../api/views.ts";
import type { Entry } from "./entry.ts";
import { Viewer } from "./viewer.ts";
import { SEARCHED_BYTES } from "./limits.ts";
import { Rejection } from "../../engine/rejection.ts";

const FILTERS = new Map<string, (entry: Entry, view: EntryView) => boolean>([
  ["failed", (_, { failed }) => failed],
  ["writes", ({ exchange }) => writes(exchange)],
  ["open", ({ isOpen }) => isOpen],
]);

/** What it has learnt is kept, so the same search goes on from there when it is asked again. */
const LIMIT_MS = 3_000;
const UNMASKED = new Viewer(false);

function hasText(viewer: Viewer, entry: Entry, text: string): boolean {
  const detail = viewer.detail(entry, SEARCHED_BYTES);
  const { title, path, outcome, problem, error, data, reply, parameters = [] } = detail;
  const http = [detail.request, detail.response].flatMap((message) =>
    message ? [message.body.text, ...message.headers.map((header) => header.join(": "))] : []
  );
  return [title, path, outcome, problem, error, data?.text, reply?.text, ...parameters, ...http]
    .some((each) => each?.toLowerCase().includes(text));
}

export interface Question {
  readonly search?: string;
  readonly only?: string;
  readonly limit?: number;
  /** The newest id that is wanted. */
  readonly until?: number;
}

export class Search {
  /** The page asks the same thing twice a second. */
  readonly #answers = new WeakMap<Entry, { text: string; version: number; isFound: boolean }>();

  constructor(readonly viewer: Viewer) {}

  /** Newest first. It gives way to traffic between entries. */
  async among(entries: Iterable<Entry>, question: Question): Promise<EntryView[]> {
    const { search, only, limit = Infinity, until = Infinity } = question;
    const filter = only ? FILTERS.get(only) : () => true;
    if (!filter) throw new UsageError(`only takes ${[...FILTERS.keys()].join(", ")}`);
    const [found, deadline] = [[] as EntryView[], performance.now() + LIMIT_MS];
    for (const entry of [...entries].reverse()) {
      if (found.length === limit) break;
      if (entry.id > until || !entry.isKept) continue;
      const view = this.viewer.summary(entry);
      if (
        filter(entry, view) && (!search || await this.#has(entry, search.toLowerCase(), deadline))
      ) {
        found.push(view);
      }
    }
    return found;
  }

  async #has(entry: Entry, text: string, deadline: number): Promise<boolean> {
    const { version } = entry;
    let answer = this.#answers.get(entry);
    if (answer?.text !== text || answer.version !== version) {
      await shareTurn();
      if (performance.now() > deadline) throw new Rejection(429, "still searching; ask again");
      // Masking is the slow part, and most entries need none to be ruled out.
      const isFound = (text.includes("*") || hasText(UNMASKED, entry, text)) &&
        hasText(this.viewer, entry, text);
      this.#answers.set(entry, answer = { text, version, isFound });
    }
    if (answer.isFound) return true;
    for (const message of [...entry.messages?.values() ?? []]) {
      if (await this.#has(message, text, deadline)) return true;
    }
    return false;
  }
}
