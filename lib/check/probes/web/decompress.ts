// Unpacks a body as it is read, so that one which expands without end costs no more than is read.
import { Readable, type Transform } from "node:stream";
import zlib from "node:zlib";
import { codeOf, Failure } from "../../../base/errors.ts";
import { type Attempt, UNJUDGED } from "../../attempts/attempt.ts";

type Pieces = AsyncIterable<Uint8Array>;

const MAX_CODINGS = 3;
const DECODERS: Record<string, (first: number) => Transform> = {
  gzip: () => zlib.createGunzip(),
  "x-gzip": () => zlib.createGunzip(),
  // Some servers leave out zlib's header (RFC 9110, section 8.4.1.2).
  deflate: (first) => (first & 0x0f) === 8 ? zlib.createInflate() : zlib.createInflateRaw(),
  br: () => zlib.createBrotliDecompress(),
  zstd: () => zlib.createZstdDecompress(),
};

async function* decode(pieces: Pieces, coding: string): AsyncGenerator<Uint8Array> {
  const iterator = pieces[Symbol.asyncIterator]();
  const { value: first = new Uint8Array(0) } = await iterator.next();
  if (first.length === 0) return yield first;
  const decoder = DECODERS[coding](first[0]);
  let cutShort: unknown;
  decoder.write(first);
  Readable.from({ [Symbol.asyncIterator]: () => iterator })
    .on("error", (error) => decoder.destroy(cutShort = error)).pipe(decoder);
  try {
    yield* decoder;
    yield new Uint8Array(0);
  } catch (error) {
    throw cutShort ?? new Failure(`the body is not valid ${coding} (${codeOf(error)})`, UNJUDGED);
  }
}

/** `codings` are in the order in which they were applied. */
export function decompressed(attempt: Attempt, body: Pieces, codings: string[]): Pieces {
  if (codings.length > MAX_CODINGS || !codings.every((each) => Object.hasOwn(DECODERS, each))) {
    throw new Failure(`cannot read a body in ${attempt.excerpt(codings.join(", "))}`, UNJUDGED);
  }
  return codings.reduceRight(decode, body);
}
