import { copyOf, recycle } from "../base/chunk.ts";
import type { Stage } from "../base/stage.ts";
import { shareTurn } from "../base/time.ts";

/** Chunks of exactly `size` bytes, and then whatever is left. */
export const gather = (size: number): Stage => (flow) => {
  const partial = new Uint8Array(size);
  let length = 0;
  return {
    inbound: {
      async write(chunk) {
        for (let start = 0; start < chunk.length;) {
          const part = chunk.subarray(start, start + size - length);
          partial.set(part, length);
          start += part.length;
          length = (length + part.length) % size;
          if (length === 0) await flow.pass(copyOf(partial)).then(shareTurn);
        }
        recycle(chunk);
      },
      end: () => length > 0 ? flow.pass(partial.subarray(0, length)) : undefined,
    },
  };
};
