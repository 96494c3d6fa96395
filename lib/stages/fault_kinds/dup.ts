import { copyOf } from "../base/chunk.ts";
import type { Random } from "../base/random.ts";
import type { Stage } from "./stage.ts";

/** Repeats each chunk with the given chance. */
export const dup = (chance: number, random: Random): Stage => () =>
  new TransformStream({
    transform(chunk, controller) {
      if (random() < chance) controller.enqueue(copyOf(chunk));
      controller.enqueue(chunk);
    },
  });
