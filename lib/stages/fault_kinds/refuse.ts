import { Failure } from "../../base/errors.ts";
import { chance } from "../../cli/values.ts";
import type { FaultKind } from "./kind.ts";

export const REFUSE: FaultKind = {
  example: "refuse=0.5",
  summary: "Resets each new client at once, with this chance",
  parse(value, flag) {
    const odds = value === "" ? 1 : chance(value, flag);
    return {
      admit({ random, strike }) {
        if (random() >= odds) return Promise.resolve();
        strike();
        return Promise.reject(new Failure("refused a client by --fault", "ECONNREFUSED"));
      },
    };
  },
};
