import { recycle } from "../../base/chunk.ts";
import { chance } from "../../cli/values.ts";
import type { Behaviour, FaultKind } from "./kind.ts";

const drop = (odds: number): Behaviour => ({
  start: (flow, state) => ({
    write(chunk) {
      if (state.random() >= odds) return flow.pass(chunk);
      state.strike();
      recycle(chunk);
    },
  }),
});

export const DROP: FaultKind = {
  example: "drop=0.1",
  summary: "Loses each chunk with this chance",
  parse: (value, flag) => drop(chance(value, flag)),
};
