import { recycle } from "../base/chunk.ts";
import type { Random } from "../base/random.ts";
import type { Stage } from "./stage.ts";

/** Loses each chunk with the given chance. */
export const drop = (chance: number, random: Random): Stage => () =>
  new TransformStream({
    transform: (chunk, controller) =>
      random() < chance ? recycle(chunk) : controller.enqueue(chunk),
  });
