// What was kept of a body or a message: unpacked, masked, and as text or hex.
import { Buffer } from "node:buffer";
import zlib from "node:zlib";
import { codeOf } from "../../base/errors.ts";
import { printable } from "../../base/text.ts";
import type { Content } from "../../protocols/exchange.ts";
import { itemsOf, type MessageHead, valuesOf } from "../../protocols/http/head.ts";
import type { BodyView } from "../api/views.ts";
import { MAX_BODY_BYTES } from "./limits.ts";
import { type Finder, hide } from "./mask/secrets.ts";

const MAX_HEX_BYTES = 64 << 10;
const HEX_ROW = 16;
/** Text may have a few control characters, such as a bell or a colour. */
const MAX_CONTROL_SHARE = 0.1;

/** One character for each byte. */
export const byteText = (bytes: Uint8Array) =>
  Buffer.from(bytes.buffer, bytes.byteOffset, bytes.length).toString("latin1");
export const bytesOf = (text: string): Uint8Array<ArrayBuffer> => Buffer.from(text, "latin1");

const maxOutputLength = MAX_BODY_BYTES;
const ZLIB = { finishFlush: zlib.constants.Z_SYNC_FLUSH, maxOutputLength };
const unzip = (bytes: Uint8Array) => zlib.unzipSync(bytes, ZLIB);
const UNPACKERS = new Map<string, (bytes: Uint8Array) => Uint8Array>(Object.entries({
  "gzip": unzip,
  "x-gzip": unzip,
  // Some servers leave zlib's header out.
  "deflate": (bytes: Uint8Array) =>
    (bytes[0] & 0x0f) === 8 ? unzip(bytes) : zlib.inflateRawSync(bytes, ZLIB),
  "br": (bytes: Uint8Array) =>
    zlib.brotliDecompressSync(bytes, {
      finishFlush: zlib.constants.BROTLI_OPERATION_FLUSH,
      maxOutputLength,
    }),
  "zstd": (bytes: Uint8Array) => zlib.zstdDecompressSync(bytes, { maxOutputLength }),
}));

export interface Body {
  readonly bytes: Uint8Array;
  /** As it was on the wire. */
  readonly size: number;
  readonly isCut: boolean;
  readonly isUnpacked?: boolean;
  /** As it was declared. */
  readonly charset?: string;
}

/** Of a body that unpacks to more than the limit, it gives a start that does not. */
function unpacked(body: Body, encoding: string): Body {
  const unpack = UNPACKERS.get(encoding);
  for (let count = body.bytes.length; unpack && count > 0; count >>= 1) {
    try {
      const isCut = body.isCut || count < body.bytes.length;
      return { ...body, bytes: unpack(body.bytes.subarray(0, count)), isCut, isUnpacked: true };
    } catch (error) {
      if (codeOf(error) !== "ERR_BUFFER_TOO_LARGE") break;
    }
  }
  return body;
}

export function bodyOf(content: Content | undefined, head?: MessageHead): Body {
  const { size = 0, isCut = false } = content ?? {};
  const body = { bytes: content?.bytes() ?? new Uint8Array(), size, isCut };
  if (!head) return body;
  const charset = /;\s*charset="?([\w.:-]+)/i.exec(valuesOf(head, "content-type").join())?.[1];
  return itemsOf(head, "content-encoding").slice(0, 2).reduceRight<Body>(unpacked, {
    ...body,
    charset: charset?.toLowerCase(),
  });
}

function decoded(bytes: Uint8Array, charset = "utf-8", isCut = false): string | undefined {
  try {
    return new TextDecoder(charset, { fatal: true }).decode(bytes, { stream: isCut });
  } catch {
    return undefined;
  }
}

/** It is the very same body if it has no secret. */
export function masked(body: Body, find: Finder): Body {
  // Names can be found only where ASCII is itself.
  const isWide = /^(utf-?16|ucs-2|unicode)/.test(body.charset ?? "");
  const wide = isWide ? decoded(body.bytes, body.charset, true) : undefined;
  const text = byteText(wide === undefined ? body.bytes : Buffer.from(wide));
  const secrets = find(text);
  if (secrets.length === 0) return body;
  const charset = wide === undefined ? body.charset : undefined;
  return { ...body, bytes: bytesOf(hide(text, secrets)), charset };
}

/** Exactly as it is written, or nothing if it is binary. */
export function textOf({ bytes, charset, isCut }: Body): string | undefined {
  const text = decoded(bytes, charset, isCut) ?? decoded(bytes, undefined, isCut);
  const start = text?.slice(0, 4096) ?? "\0";
  // deno-lint-ignore no-control-regex
  const controls = start.match(/[\x01-\x06\x0e-\x1a]/g)?.length ?? 0;
  return start.includes("\0") || controls > 1 + start.length * MAX_CONTROL_SHARE ? undefined : text;
}

const readable = (text: string) => text.replaceAll("\r\n", "\n").replace(/[^\n\t -~]+/g, printable);

/** A header or a path may be UTF-8 or Latin-1. */
export const headText = (text: string) =>
  /[^ -~]/.test(text) ? decoded(bytesOf(text)) ?? text : text;

function hexOf(bytes: Uint8Array): string {
  const rows = [];
  for (let at = 0; at < Math.min(bytes.length, MAX_HEX_BYTES); at += HEX_ROW) {
    const row = bytes.subarray(at, at + HEX_ROW);
    const digits = row.toHex().replace(/../g, "$& ").padEnd(3 * HEX_ROW);
    const letters = String.fromCharCode(...row).replace(/[^ -~]/g, ".");
    rows.push(`${at.toString(16).padStart(4, "0")}  ${digits} ${letters}`);
  }
  return rows.join("\n");
}

export const startOf = (body: Body, most: number): Body =>
  body.bytes.length <= most ? body : { ...body, bytes: body.bytes.subarray(0, most), isCut: true };

export function viewOf(body: Body): BodyView {
  const text = textOf(body);
  const { size, isCut: truncated, bytes } = body;
  return {
    ...{ size, truncated, text: text && readable(text) },
    // A search has no use for it.
    get hex() {
      return hexOf(bytes);
    },
  };
}
