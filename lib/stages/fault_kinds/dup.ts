import { copyOf } from "../../base/chunk.ts";
import { chance } from "../../cli/values.ts";
import type { FaultKind } from "./kind.ts";

export const DUP: FaultKind = {
  example: "dup=0.1",
  summary: "Repeats each chunk with this chance",
  parse(value, flag) {
    const odds = chance(value, flag);
    return {
      start: (flow, state) => ({
        async write(chunk) {
          if (state.random() < odds) {
            state.strike();
            await flow.pass(copyOf(chunk));
          }
          await flow.pass(chunk);
        },
      }),
    };
  },
};
