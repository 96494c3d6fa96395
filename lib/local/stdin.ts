import { LARGE } from "../base/chunk.ts";
import { atExit } from "../base/cleanup.ts";
import { type Endpoint, localEndpoint } from "../base/endpoint.ts";
import { failedTo } from "../base/errors.ts";
import { WINDOWS } from "../os/platform.ts";
import { openStdin } from "../os/stdio.ts";
import { TERMINAL } from "./halves.ts";

/**
 * Stdin is copied, never spliced: `splice` passes a file's pages by reference, so a later change to
 * the file would change bytes that count as delivered.
 */
export function stdinInput(): Endpoint {
  const stdin = openStdin();
  const readable = new ReadableStream<Uint8Array>({
    async pull(controller) {
      const buffer = LARGE.take();
      const count = await stdin.read(new Uint8Array(buffer)).catch((error) => {
        throw failedTo("read stdin", error);
      });
      if (count === null) controller.close();
      else controller.enqueue(LARGE.chunkOf(buffer, count));
    },
  }, { highWaterMark: 0 });
  return localEndpoint(Deno.stdin.isTerminal() ? TERMINAL : "stdin", { readable });
}

const [CTRL_C, CTRL_D, LF, CR] = [3, 4, 10, 13];

/** A terminal, a key at a time. Enter is a newline and Ctrl-D the end, as they are line by line. */
export function keyboardInput(interrupt: () => void): Endpoint {
  const stdin = openStdin();
  // Windows has only the fully raw mode, in which Ctrl-C arrives as a key.
  Deno.stdin.setRaw(true, { cbreak: !WINDOWS });
  atExit(() => Deno.stdin.setRaw(false));
  const screen = openScreen();
  const readable = new ReadableStream<Uint8Array>({
    async pull(controller) {
      const buffer = new Uint8Array(4096);
      const typed = buffer.subarray(0, await stdin.read(buffer) ?? 0);
      if (WINDOWS && typed.includes(CTRL_C)) interrupt();
      const end = typed.length === 0 ? 0 : typed.indexOf(CTRL_D);
      const keys = typed.subarray(0, end < 0 ? undefined : end).map((key) => key === CR ? LF : key);
      if (keys.length > 0) {
        screen?.writeSync(keys);
        controller.enqueue(keys);
      }
      if (end >= 0) controller.close();
    },
  }, { highWaterMark: 0 });
  return localEndpoint(TERMINAL, { readable });
}

/** Keys are echoed to the terminal itself, since stdout carries only what peers send. */
function openScreen(): Pick<Deno.FsFile, "writeSync"> | undefined {
  if (Deno.stderr.isTerminal()) return Deno.stderr;
  try {
    return Deno.openSync(WINDOWS ? "CONOUT$" : "/dev/stdin", { write: true });
  } catch {
    return undefined;
  }
}
