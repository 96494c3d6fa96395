// The body of an HTTP/1.x response, as it arrives.
import { Failure } from "../../../base/errors.ts";
import type { Head } from "../../../net/http/head.ts";
import { bodyLengthOf, BodyParser } from "../../../protocols/http/body.ts";
import type { Incoming } from "../../exchange/incoming.ts";

async function* framed({ start, headers }: Head, incoming: Incoming): AsyncGenerator<Uint8Array> {
  const length = bodyLengthOf({ status: Number(start[1]), headers: [...headers] }, "loose");
  if (length === Infinity) return yield* incoming;
  const body = new BodyParser(length, "response", "loose");
  while (body.hasMoreData) {
    const [bytes, pieces] = [await incoming.some(Infinity), [] as Uint8Array[]];
    let isGarbled = false;
    try {
      body.read(bytes, 0, (data) => pieces.push(data));
    } catch {
      isGarbled = body.hasMoreData;
    }
    yield* pieces;
    if (isGarbled) throw new Failure("the response's body has a bad chunk size");
  }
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
