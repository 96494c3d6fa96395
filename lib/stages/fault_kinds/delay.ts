import { compact } from "../base/chunk.ts";
import type { Random } from "../base/random.ts";
import { sleep } from "../base/time.ts";
import type { Stage, StageContext } from "./stage.ts";

/** Past this, the sender waits. It caps one direction at 16 MiB for each delay. */
const MAX_HELD = 16 << 20;
const costOf = (chunk?: Uint8Array) => (chunk?.buffer.byteLength ?? 0) + 512;

/** Holds each chunk for `min` to `max` ms from its arrival. Datagrams may overtake each other. */
export const delay = (min: number, max: number, random: Random): Stage => (context) => {
  const pick = () => min + random() * (max - min);
  return context.framing === "datagram" && min < max
    ? inAnyOrder(pick, context)
    : inOrder(pick, context);
};

function inOrder(pick: () => number, { signal }: StageContext): ReturnType<Stage> {
  /** One with no chunk is the end of the stream, which takes as long as data does. */
  type Held = { chunk?: Uint8Array; due: number };
  const stamp = new TransformStream<Uint8Array, Held>(
    {
      transform: (chunk, queue) =>
        queue.enqueue({ chunk: compact(chunk), due: performance.now() + pick() }),
      flush: (queue) => queue.enqueue({ due: performance.now() + pick() }),
    },
    undefined,
    { highWaterMark: MAX_HELD, size: ({ chunk }) => costOf(chunk) },
  );
  const release = new TransformStream<Held, Uint8Array>({
    async transform({ chunk, due }, controller) {
      while (due > performance.now() && !signal.aborted) {
        await sleep(due - performance.now(), signal);
      }
      if (chunk) controller.enqueue(chunk);
    },
  });
  return { writable: stamp.writable, readable: stamp.readable.pipeThrough(release) };
}

function inAnyOrder(pick: () => number, { signal }: StageContext): ReturnType<Stage> {
  const timers = new Set<ReturnType<typeof setTimeout>>();
  let held = 0;
  let onRelease = () => {};
  const untilHeldAtMost = async (limit: number) => {
    while (held > limit && !signal.aborted) await new Promise<void>((wake) => onRelease = wake);
  };
  const cancel = () => {
    timers.forEach((timer) => clearTimeout(timer));
    onRelease();
  };
  signal.addEventListener("abort", cancel);
  return new TransformStream({
    transform(arrived, controller) {
      if (signal.aborted) return;
      const chunk = compact(arrived);
      held += costOf(chunk);
      const timer = setTimeout(() => {
        timers.delete(timer);
        held -= costOf(chunk);
        controller.enqueue(chunk);
        onRelease();
      }, pick());
      timers.add(timer);
      return untilHeldAtMost(MAX_HELD);
    },
    flush: () => untilHeldAtMost(0),
    cancel,
  });
}
