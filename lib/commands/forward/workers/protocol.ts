// A worker is the same command line, run with a mark in its environment. It reports on stderr in
// the form of `--json`, and takes orders on stdin, a line each. The end of stdin stops it at once.
export const WORKER_MARK = "NETREX_WORKER";

/** The event of a worker that has loaded. The order in answer is the port to listen on. */
export const LOADED = "loaded";
/** The order that stands for SIGTERM. Sent as a signal it could be a worker's second, and end it. */
export const DRAIN = "drain";

export async function* linesOf(stream: ReadableStream<Uint8Array>): AsyncGenerator<string> {
  const decoder = new TextDecoder();
  let rest = "";
  for await (const chunk of stream) {
    const lines = (rest + decoder.decode(chunk, { stream: true })).split("\n");
    rest = lines.pop()!;
    yield* lines;
  }
  if (rest) yield rest;
}
