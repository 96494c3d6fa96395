// Finds the body of an HTTP/1.x response, by RFC 9112, sections 6.3 and 7.1.
import { Failure } from "../../../base/errors.ts";
import type { Head } from "../../../net/http/head.ts";
import type { Incoming } from "../../exchange/incoming.ts";

async function* exactly(length: number, incoming: Incoming): AsyncGenerator<Uint8Array> {
  while (length > 0) {
    const part = await incoming.some(length);
    length -= part.length;
    yield part;
  }
}

async function* chunks(incoming: Incoming): AsyncGenerator<Uint8Array> {
  while (true) {
    const size = /^[\da-f]{1,13}(?=$|[; \t])/i.exec(await incoming.line())?.[0];
    if (!size) throw new Failure("the response's body has a bad chunk size");
    if (parseInt(size, 16) === 0) return;
    yield* exactly(parseInt(size, 16), incoming);
    await incoming.line();
  }
}

function framed({ start: [, status], headers }: Head, incoming: Incoming) {
  if (["101", "204", "304"].includes(status)) return [];
  if (/chunked$/i.test(headers.get("transfer-encoding") ?? "")) return chunks(incoming);
  const length = headers.get("content-length") ?? "";
  return /^\d+$/.test(length) ? exactly(Number(length), incoming) : incoming;
}

/** The body in pieces as they arrive. An empty body is one empty piece. */
export async function* bodyOf(head: Head, incoming: Incoming): AsyncGenerator<Uint8Array> {
  let empty = true;
  for await (const piece of framed(head, incoming)) {
    empty = false;
    yield piece;
  }
  if (empty) yield new Uint8Array(0);
}
