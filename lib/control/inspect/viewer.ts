// How an entry is shown. Nothing leaves the inspector but through this, and masking waits until
// now, so that it sees a credential whole however it was cut on the way.
import { HIDDEN } from "../../base/secrets.ts";
import { encode, formatBytes, printable } from "../../base/text.ts";
import type { Exchange, Message } from "../../protocols/exchange.ts";
import type { MessageHead } from "../../protocols/http/head.ts";
import { oneLine } from "../../protocols/text.ts";
import type { BodyView, EntryDetail, EntryView, MessageView } from "../api/views.ts";
import { type Body, bodyOf, headText, masked, startOf, textOf, viewOf } from "./body.ts";
import type { Entry } from "./entry.ts";
import { TITLE_BYTES } from "./limits.ts";
import { findInReply, findInRequest } from "./mask/logins.ts";
import { findInCommand } from "./mask/redis.ts";
import { type Finder, hide, type Secret, withoutEchoes } from "./mask/secrets.ts";
import { findInSql } from "./mask/sql.ts";
import { findInHeaders, findInText } from "./mask/text.ts";
import { commandText, replyText, wordsOf } from "./redis_view.ts";

const MAX_TITLE = 300;

const isSql = ({ protocol }: Exchange) => protocol === "PostgreSQL" || protocol === "MySQL";
const shortened = (text: string) =>
  text.length > MAX_TITLE ? `${text.slice(0, MAX_TITLE).toWellFormed()}…` : text;

export const headerLines = ({ headers }: MessageHead) =>
  headers.map(([name, value]) => `${name}: ${value}`).join("\n");

function outcomeOf({ ending, exchange, side, isOpen }: Entry): string {
  const { status, rows, error, kind, reply } = exchange;
  if (ending?.outcome) return ending.outcome;
  if (side) return ending?.problem ? "failed" : "";
  if (rows !== undefined && !error) return `${rows} ${rows === 1 ? "row" : "rows"}`;
  const text = status ?? (kind === "push" ? "pushed" : isOpen ? "waiting" : "done");
  const isCut = ending?.problem && reply.size > 0 && !reply.isComplete;
  return `${printable(text.slice(0, 40))}${isCut ? " cut short" : ""}`;
}

export class Viewer {
  readonly #summaries = new WeakMap<Entry, EntryView>();

  constructor(readonly masks: boolean) {}

  hide(text: string, find: Finder): string {
    return this.masks ? hide(text, find(text)) : text;
  }

  summary(entry: Entry): EntryView {
    const known = this.#summaries.get(entry);
    if (known?.version === entry.version) return known;
    const { id, version, exchange, side, head, ending, milliseconds, resentFrom } = entry;
    const { protocol, reply, kind, rows } = exchange;
    const path = head && printable(headText(this.hide(head.target, findInText)));
    const { content, size } = entry.parts.at(-1)!;
    const error = this.#errorOf(exchange);
    const isRefused = protocol === "HTTP" && Number(exchange.status) >= 400 && !ending?.outcome;
    const summary: EntryView = {
      ...{ id, version, connection: entry.client.id, time: entry.time.toISOString(), protocol },
      title: shortened(head ? `${head.method} ${path}` : this.#titleOf(entry)),
      outcome: outcomeOf(entry),
      failed: Boolean(ending?.problem || error || isRefused),
      size: size === 0 ? undefined : content?.size ?? size,
      ...{ milliseconds, problem: ending?.problem, note: ending?.note },
      ...{ method: head?.method, path, status: reply.head?.status },
      reason: reply.head && printable(headText(reply.head.reason)),
      direction: head ? undefined : side ?? (kind === "push" ? "down" : "up"),
      ...{ rows, error, messages: entry.messageCount || undefined, resentFrom },
      parent: entry.parent?.id,
    };
    this.#summaries.set(entry, summary);
    return summary;
  }

  /** `most` is how much of each body to show. */
  detail(entry: Entry, most = Infinity): Omit<EntryDetail, "allowsResend"> {
    const { exchange, head, side } = entry;
    const { request, reply } = exchange;
    const summary = this.summary(entry);
    if (side) return { ...summary, data: viewOf(this.body(entry, entry.parts[0], most)) };
    if (exchange.protocol === "HTTP") {
      const message = (part: Message, head?: MessageHead): MessageView | undefined =>
        head && { headers: this.#headers(head), body: viewOf(this.body(entry, part, most)) };
      return { ...summary, request: message(request, head), response: message(reply, reply.head) };
    }
    const view = (text: string, { size, content }: Message): BodyView =>
      viewOf(startOf({ bytes: encode(text), size, isCut: content?.isCut ?? false }, most));
    if (isSql(exchange)) {
      const { secrets, parameters } = this.#findInSql(exchange, exchange.text);
      const values = exchange.parameters?.map((value, at) =>
        value &&
        (parameters.has(at) ? HIDDEN : printable(this.hide(value.slice(0, most), findInText)))
      );
      const data = view(hide(exchange.text, secrets), request.size > 0 ? request : reply);
      return { ...summary, data, parameters: values };
    }
    const words = wordsOf(startOf(bodyOf(request.content), 2 * most).bytes);
    const answer = replyText(startOf(bodyOf(reply.content), 2 * most).bytes, words, this.masks);
    if (exchange.kind === "push") return { ...summary, data: view(answer, reply) };
    const hasReply = reply.size > 0 && !exchange.error;
    const data = view(commandText(words, this.masks), request);
    return { ...summary, data, reply: hasReply ? view(answer, reply) : undefined };
  }

  /** Of HTTP, or of one side's message. */
  body({ exchange }: Entry, part: Message, most = Infinity): Body {
    const body = startOf(bodyOf(part.content, part.head), most);
    if (!this.masks) return body;
    if (exchange.protocol !== "other") return masked(body, findInText);
    return masked(body, part === exchange.request ? findInRequest : findInReply);
  }

  #headers(head: MessageHead): MessageView["headers"] {
    return head.headers.map(([name, value]) => {
      const line = this.hide(`${name}: ${value}`, findInHeaders);
      return [name, printable(headText(line.slice(name.length + 2)))];
    });
  }

  #titleOf(entry: Entry): string {
    const { exchange, side, parts: [part] } = entry;
    if (side && part.type !== "close" && part.content) {
      const text = textOf(this.body(entry, part, TITLE_BYTES));
      return text
        ? oneLine(text.slice(0, 2 * MAX_TITLE))
        : `${formatBytes(part.content.size)} of data`;
    }
    const text = exchange.text.slice(0, TITLE_BYTES);
    if (side && exchange.protocol === "WebSocket") return "close";
    return oneLine(hide(text, this.#secretsIn(exchange, text)));
  }

  #findInSql({ protocol }: Exchange, sql: string) {
    return findInSql(this.masks ? sql : "", protocol === "MySQL");
  }

  #secretsIn(exchange: Exchange, text: string): Secret[] {
    if (isSql(exchange)) return this.#findInSql(exchange, text).secrets;
    return this.masks ? findInCommand(text) : [];
  }

  #errorOf(exchange: Exchange): string | undefined {
    const { error, text, parameters = [] } = exchange;
    if (!error) return undefined;
    const values = this.#secretsIn(exchange, text).map(({ start, end }) => text.slice(start, end));
    if (isSql(exchange)) {
      for (const at of this.#findInSql(exchange, text).parameters) {
        values.push(parameters[at] ?? "");
      }
    }
    // MySQL quotes a piece of the statement, which may begin or end inside a secret.
    const unquoted = values.length > 0 ? error.replace(/near '.*'/s, `near '${HIDDEN}'`) : error;
    return oneLine(withoutEchoes(unquoted, values));
  }
}
