// A reply was recorded for one client, and another may not take its compression or its chunks.
import zlib from "node:zlib";
import { concat } from "../../base/bytes.ts";
import { headBytes } from "../../net/http/message_stream.ts";
import { withHeaders } from "../../net/http/request.ts";
import { Decoder } from "../../protocols/decoder.ts";
import type { Message } from "../../protocols/exchange.ts";
import { itemsOf, type MessageHead } from "../../protocols/http/head.ts";
import { encode } from "../../base/text.ts";
import type { RecordedReply } from "./recorded_replies.ts";

/** A larger reply goes as it was recorded. */
const MAX_BYTES = 64 << 20;
const LIMITED = { maxOutputLength: MAX_BYTES };
const UNPACKERS = new Map<string, (bytes: Uint8Array) => Uint8Array>([
  ["gzip", (bytes) => zlib.gunzipSync(bytes, LIMITED)],
  ["deflate", (bytes) => zlib.inflateSync(bytes, LIMITED)],
  ["br", (bytes) => zlib.brotliDecompressSync(bytes, LIMITED)],
  ["zstd", (bytes) => zlib.zstdDecompressSync(bytes, LIMITED)],
]);

function accepts(request: MessageHead, { codings }: RecordedReply): boolean {
  const accepted = itemsOf(request, "accept-encoding").filter((each) => !/q=0[.0]*$/.test(each))
    .map((each) => each.split(/[ ;]/)[0]);
  const isAccepted = (coding: string) => accepted.includes(coding) || accepted.includes("*");
  return codings.every(isAccepted) || !codings.every((coding) => UNPACKERS.has(coding));
}

/** Whether it is to go as it was recorded. */
export function fits(reply: RecordedReply, request: MessageHead): boolean {
  if (accepts(request, reply) && !(reply.isChunked && request.version === "1.0")) return true;
  const size = reply.pieces.reduce((sum, { start, end }) => sum + end - start, 0);
  return !reply.isComplete || size > MAX_BYTES;
}

function messageIn(recorded: Uint8Array): Message {
  const decoder = new Decoder({ keepBytes: MAX_BYTES });
  const [{ exchange }] = decoder.read("up", encode("GET / HTTP/1.1\r\n\r\n"));
  decoder.read("down", recorded);
  return exchange!.reply;
}

/** The same reply with a length, and unpacked if need be. */
export async function* refitted(
  pieces: AsyncIterable<Uint8Array>,
  reply: RecordedReply,
  request: MessageHead,
): AsyncGenerator<Uint8Array> {
  const recorded = concat(await Array.fromAsync(pieces));
  const { head, content } = messageIn(recorded);
  if (!head || !content) return;
  let [body, unwanted] = [content.bytes(), /^(content-length|transfer-encoding)$/i];
  if (!accepts(request, reply)) {
    try {
      body = reply.codings.reduceRight((bytes, coding) => UNPACKERS.get(coding)!(bytes), body);
      unwanted = /^(content-(length|encoding)|transfer-encoding)$/i;
    } catch { /* It was damaged when it was recorded, or is too large, and so stays packed. */ }
  }
  yield concat([
    headBytes(withHeaders(head, unwanted, [["Content-Length", `${body.length}`]])),
    body,
  ]);
}
