import { type Origin, originOf, piecesOf } from "../base/chunk.ts";
import { type Endpoint, formatSocketAddress, localEndpoint } from "../base/endpoint.ts";
import { isMulticast } from "../base/ip.ts";
import { encode, jsonLine, printable } from "../base/text.ts";
import { writeAll } from "../base/wire.ts";
import { openOutput } from "../os/stdio.ts";

export type OutputFormat = "stdout" | "hex" | "json";

/** Text is several times the size of its bytes, so a stream is rendered this much at a time. */
const RENDERED_BYTES = 64 << 10;

type Render = (bytes: Uint8Array, origin: Origin) => string;

/**
 * Stdout is written to, never spliced to: `splice` does not lock a file offset that other processes
 * share, and would leave a pipe holding pages that a sender on this host can still change.
 *
 * `beforeWrite` lets whatever else is on the terminal get out of the way.
 */
export function stdoutOutput(format: OutputFormat, beforeWrite: () => void): Endpoint {
  const stdout = openOutput("stdout");
  const render = format === "hex" ? hexDump() : format === "json" ? jsonRecord : undefined;
  const gone = Promise.withResolvers<void>();
  let watching: Promise<void> | undefined;
  async function write(chunk: Uint8Array): Promise<void> {
    beforeWrite();
    // Not before the first write: an upload may well have nobody reading its stdout.
    watching ??= stdout.readerLeft?.().then(gone.resolve);
    if (!render) return await writeAll(stdout, chunk);
    for (const piece of piecesOf(chunk, RENDERED_BYTES)) {
      await writeAll(stdout, encode(render(piece, originOf(chunk)!)));
    }
  }
  const writable = new WritableStream<Uint8Array>({ write });
  return localEndpoint("stdout", { writable, gone: gone.promise });
}

/** A heading for each chunk, then rows whose offsets run on for each connection. */
function hexDump(): Render {
  const offsets = new WeakMap<Origin, number>();
  return (bytes, origin) => {
    const offset = offsets.get(origin) ?? 0;
    offsets.set(origin, offset + bytes.length);
    const from = printable(formatSocketAddress(origin.remote));
    let text = `# ${bytes.length} bytes from ${from}\n`;
    for (let at = 0; at < bytes.length; at += 16) {
      const row = bytes.subarray(at, at + 16);
      const hex = row.toHex().replace(/../g, "$& ").padEnd(48);
      const shown = String.fromCharCode(...row.map((byte) => byte < 32 || byte > 126 ? 46 : byte));
      text += `${(offset + at).toString(16).padStart(8, "0")}  ${hex} |${shown}|\n`;
    }
    return text;
  };
}

const utf8 = new TextDecoder("utf-8", { fatal: true, ignoreBOM: true });

function asText(bytes: Uint8Array): string | undefined {
  try {
    return utf8.decode(bytes);
  } catch {
    return undefined;
  }
}

const jsonRecord: Render = (bytes, { remote, local, interfaceName }) =>
  jsonLine({
    time: new Date().toISOString(),
    peer: formatSocketAddress(remote),
    local: formatSocketAddress(local),
    group: isMulticast(local.host) ? local.host : undefined,
    interface: interfaceName,
    bytes: bytes.length,
    base64: bytes.toBase64(),
    text: asText(bytes),
  });
