// Finding entries. Only what would be shown is searched, so a search cannot guess at a credential.
import { UsageError } from "../../base/errors.ts";
import { shareTurn } from "../../base/time.ts";
import { writes } from "../../protocols/fold.ts";
import type { EntryView } from "../api/views.ts";
import type { Entry } from "./entry.ts";
import type { Viewer } from "./viewer.ts";
import { SEARCHED_BYTES } from "./limits.ts";

const FILTERS = new Map<string, (entry: Entry, view: EntryView) => boolean>([
  ["failed", (_, { failed }) => failed],
  ["writes", ({ exchange }) => writes(exchange)],
  ["open", ({ isOpen }) => isOpen],
]);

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
    const found: EntryView[] = [];
    for (const entry of [...entries].reverse()) {
      if (found.length === limit) break;
      if (entry.id > until || !entry.isKept) continue;
      const view = this.viewer.summary(entry);
      if (filter(entry, view) && (!search || await this.#has(entry, search.toLowerCase()))) {
        found.push(view);
      }
      await shareTurn();
    }
    return found;
  }

  async #has(entry: Entry, text: string): Promise<boolean> {
    const { version } = entry;
    let answer = this.#answers.get(entry);
    if (answer?.text !== text || answer.version !== version) {
      await shareTurn();
      const isFound = this.#textsOf(entry).some((each) => each?.toLowerCase().includes(text));
      this.#answers.set(entry, answer = { text, version, isFound });
    }
    if (answer.isFound) return true;
    for (const message of [...entry.messages?.values() ?? []]) {
      if (await this.#has(message, text)) return true;
    }
    return false;
  }

  #textsOf(entry: Entry): (string | null | undefined)[] {
    const detail = this.viewer.detail(entry, SEARCHED_BYTES);
    const { title, path, outcome, problem, error, data, reply, parameters = [] } = detail;
    const http = [detail.request, detail.response].flatMap((message) =>
      message ? [message.body.text, ...message.headers.map((header) => header.join(": "))] : []
    );
    return [title, path, outcome, problem, error, data?.text, reply?.text, ...parameters, ...http];
  }
}
