// What the options of one side do to its data and its ending.
import { recycle } from "../../base/chunk.ts";
import { ignore } from "../../base/errors.ts";
import { type Filter, never } from "../../local/halves.ts";

const [CR, LF] = [13, 10];

export const crlf: Filter = (inner) => ({
  async read() {
    for (let chunk; (chunk = await inner.read());) {
      const kept = chunk.filter((byte) => byte !== CR);
      recycle(chunk);
      if (kept.length > 0) return kept;
    }
    return null;
  },
  write(chunk) {
    const output = new Uint8Array(chunk.length * 2);
    let length = 0;
    for (const byte of chunk) {
      if (byte === LF) output[length++] = CR;
      output[length++] = byte;
    }
    return inner.write(output.subarray(0, length));
  },
});

export const noShutdown: Filter = () => ({ closeWrite: ignore });

export const ignoreEnd: Filter = (inner, over) => ({
  read: async () => await inner.read() ?? await over.then(() => null),
});

export const endingAt = (byte: number): Filter => (inner) => {
  let found = false;
  return {
    async read() {
      const chunk = found ? null : await inner.read();
      const at = chunk?.indexOf(byte) ?? -1;
      if (at < 0) return chunk;
      found = true;
      return at === 0 ? null : chunk!.subarray(0, at);
    },
  };
};

export const inPiecesOf = (size: number): Filter => (inner) => {
  let rest: Uint8Array | null = new Uint8Array();
  return {
    async read() {
      if (rest?.length === 0) rest = await inner.read();
      const piece = rest?.subarray(0, size) ?? null;
      rest &&= rest.subarray(size);
      return piece;
    },
  };
};

/**
 * Gives nothing, and ends once all that it was sent is written. A socket `discards` what comes, since
 * closing one with data unread would reset it.
 */
export const writtenOnly = (discards: boolean): Filter => (inner, over) => {
  const written = Promise.withResolvers<void>();
  async function discard(): Promise<never> {
    for (let chunk; discards && (chunk = await inner.read());) recycle(chunk);
    return await never();
  }
  return {
    read: () => Promise.race([discard(), written.promise, over]).then(() => null),
    async closeWrite() {
      await inner.closeWrite();
      written.resolve();
    },
  };
};
