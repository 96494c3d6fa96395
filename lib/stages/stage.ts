import { type Endpoint, wrapEndpoint } from "../base/endpoint.ts";
import { ignore } from "../base/errors.ts";

/** Reshapes one direction of one connection, and owns each chunk that it is given. */
export type Stage = () => ReadableWritablePair<Uint8Array, Uint8Array>;

/** The endpoint with these stages on what it sends. */
export function withStages(inner: Endpoint, stages: Stage[]): Endpoint {
  if (stages.length === 0) return inner;
  let readFailure: unknown;

  // Nothing is read before it is asked for. A failure passes through the stages as an end, so that
  // they give up what they hold, and is raised again behind them.
  let reader: ReadableStreamDefaultReader<Uint8Array> | undefined;
  const openReader = () => {
    const [first, ...others] = stages.map((stage) => stage());
    inner.readable.pipeTo(first.writable, { preventAbort: true, preventCancel: true })
      .catch((error) => {
        readFailure = error;
        return first.writable.close();
      }).catch(ignore);
    return others.reduce((stream, pair) => stream.pipeThrough(pair), first.readable).getReader();
  };
  const readable = new ReadableStream<Uint8Array>({
    async pull(controller) {
      const { value } = await (reader ??= openReader()).read();
      if (value) controller.enqueue(value);
      else if (readFailure) controller.error(readFailure);
      else controller.close();
    },
  }, { highWaterMark: 0 });
  return wrapEndpoint(inner, { readable });
}
