import { recycle } from "../base/chunk.ts";
import type { Stage } from "../base/stage.ts";

const [CR, LF] = [13, 10];

/** Ends every line with CRLF, leaving alone those that already do, even across two chunks. */
export const crlf: Stage = (flow) => {
  let previous = 0;
  function write(chunk: Uint8Array): Promise<void> {
    const output = new Uint8Array(chunk.length * 2);
    let length = 0;
    for (const byte of chunk) {
      if (byte === LF && previous !== CR) output[length++] = CR;
      output[length++] = previous = byte;
    }
    recycle(chunk);
    return flow.pass(output.subarray(0, length));
  }
  return { inbound: { write } };
};
