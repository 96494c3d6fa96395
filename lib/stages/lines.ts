import { concat } from "../base/bytes.ts";
import { copyOf, recycle } from "../base/chunk.ts";
import { Failure } from "../base/errors.ts";
import type { Stage } from "../base/stage.ts";
import { shareTurn } from "../base/time.ts";

const MAX_LINE = 1 << 20;
const LF = 10;

/** One chunk for each line, with its line ending. */
export const lines: Stage = (flow) => {
  let parts: Uint8Array[] = [];
  let length = 0;
  return {
    inbound: {
      async write(chunk) {
        for (let start = 0; start < chunk.length;) {
          const part = chunk.subarray(start, chunk.indexOf(LF, start) + 1 || chunk.length);
          start += part.length;
          length += part.length;
          if (length > MAX_LINE) {
            return flow.reset(new Failure("a line is longer than the 1 MiB that --lines takes"));
          }
          if (part.at(-1) !== LF) parts.push(part.slice());
          else {
            const line = parts.length > 0 ? concat([...parts, part]) : copyOf(part);
            [parts, length] = [[], 0];
            await flow.pass(line).then(shareTurn);
          }
        }
        recycle(chunk);
      },
      end: () => length > 0 ? flow.pass(concat(parts)) : undefined,
    },
  };
};
