// A client's next request may be for another host, and holds the proxy's login. So a target that
// was reached without CONNECT gets one request, and not a byte more.
import { Failure } from "../../../base/errors.ts";
import type { Wire } from "../../../base/wire.ts";

export type BodyLength = number | "chunked";

const MAX_LINE_BYTES = 8 << 10;
const LF = 0x0a;

/** Follows a body as it passes (RFC 9112, sections 6 and 7.1). */
export class BodyMeter {
  /** Bytes of data before the next line, or before the end. */
  #left: number;
  #nextLine: "size" | "chunk end" | "trailer" | "none";
  #line = "";

  constructor(length: BodyLength) {
    this.#left = length === "chunked" ? 0 : length;
    this.#nextLine = length === "chunked" ? "size" : "none";
  }

  /** How many of the next bytes still belong to the body. */
  measure(bytes: Uint8Array): number {
    let at = 0;
    while (true) {
      const data = Math.min(this.#left, bytes.length - at);
      this.#left -= data;
      at += data;
      if (at === bytes.length || this.#nextLine === "none") return at;
      const byte = bytes[at++];
      if (byte === LF) this.#endLine();
      else if (this.#line.length < MAX_LINE_BYTES) this.#line += String.fromCharCode(byte);
      else throw new Failure("a line of the request's chunked body is longer than 8 KiB");
    }
  }

  #endLine(): void {
    const line = this.#line.replace(/\r$/, "");
    this.#line = "";
    if (this.#nextLine === "trailer") {
      if (line === "") this.#nextLine = "none";
    } else if (this.#nextLine === "chunk end" && line === "") {
      this.#nextLine = "size";
    } else if (this.#nextLine === "size" && /^[\da-f]{1,13}[ \t]*(;|$)/i.test(line)) {
      this.#left = parseInt(line, 16);
      this.#nextLine = this.#left === 0 ? "trailer" : "chunk end";
    } else throw new Failure("the request's chunked body is garbled");
  }
}

/** Ends at the first byte after the body, and no sooner: many servers give up at a half-close. */
export function endingWithBody(wire: Wire, length: BodyLength): Wire {
  const meter = new BodyMeter(length);
  let overran = false;
  return {
    local: wire.local,
    remote: wire.remote,
    async read(buffer) {
      const count = overran ? null : await wire.read(buffer);
      if (count === null) return null;
      const own = meter.measure(buffer.subarray(0, count));
      overran = own < count;
      return own || null;
    },
    write: (bytes) => wire.write(bytes),
    closeWrite: () => wire.closeWrite(),
    backlog: () => wire.backlog?.() ?? 0,
    close: () => wire.close(),
    reset: () => wire.reset(),
  };
}
