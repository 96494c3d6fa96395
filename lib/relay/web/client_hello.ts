// Reads the server name from the start of a TLS connection, without taking part in it.
// The formats are in RFC 8446, sections 4.1.2 and 5.1, and RFC 6066, section 3.
import { Failure } from "../../base/errors.ts";
import { startingWith, type Wire } from "../../base/wire.ts";
import { notSpoken } from "../../net/handshake.ts";

/** With the headers of its records. A browser's takes about 2 KiB. */
export const MAX_HELLO_BYTES = 16 << 10;
const MAX_RECORDS = 64;
const [HANDSHAKE_RECORD, CLIENT_HELLO, SERVER_NAME, HOST_NAME] = [22, 1, 0, 0];
const [RECORD_HEADER_BYTES, MESSAGE_HEADER_BYTES, VERSION_AND_RANDOM_BYTES] = [5, 4, 34];

const malformed = (why: string) => new Failure(`its ClientHello ${why}`, "EPROTO");

class Cursor {
  #at = 0;

  constructor(readonly source: Uint8Array) {}

  get isDone(): boolean {
    return this.#at === this.source.length;
  }

  bytes(count: number): Uint8Array {
    if (count > this.source.length - this.#at) throw malformed("is malformed");
    return this.source.subarray(this.#at, this.#at += count);
  }

  uint(size: number): number {
    return this.bytes(size).reduce((value, byte) => value * 256 + byte, 0);
  }

  /** A field that has its length in front, in `size` bytes. */
  vector(size: number): Cursor {
    return new Cursor(this.bytes(this.uint(size)));
  }
}

/** In lower case. It is empty if there is none, or if it is no host name. */
function serverNameOf(hello: Cursor): string {
  hello.bytes(VERSION_AND_RANDOM_BYTES);
  // The session, the cipher suites and the compression methods.
  for (const size of [1, 2, 1]) hello.vector(size);
  if (hello.isDone) return "";
  for (const extensions = hello.vector(2); !extensions.isDone;) {
    const [type, data] = [extensions.uint(2), extensions.vector(2)];
    if (type !== SERVER_NAME) continue;
    const names = data.vector(2);
    if (names.uint(1) !== HOST_NAME) return "";
    const name = new TextDecoder().decode(names.vector(2).source);
    return /^[\w.-]{1,254}$/.test(name) ? name.toLowerCase().replace(/\.$/, "") : "";
  }
  return "";
}

/** Takes the wire's first message, and gives a wire that starts with those same bytes again. */
export async function peekServerName(wire: Wire): Promise<[name: string, wire: Wire]> {
  const [seen, message] = [new Uint8Array(MAX_HELLO_BYTES), new Uint8Array(MAX_HELLO_BYTES)];
  let [filled, parsed, messageBytes] = [0, 0, 0];

  async function next(count: number): Promise<Uint8Array> {
    if (parsed + count > seen.length) throw malformed("is larger than 16 KiB");
    while (filled < parsed + count) {
      const read = await wire.read(seen.subarray(filled));
      if (read === null) {
        throw new Failure("it closed the connection", filled === 0 ? "ENODATA" : "EPROTO");
      }
      filled += read;
      if (seen[0] !== HANDSHAKE_RECORD) throw notSpoken("TLS", seen.subarray(0, filled));
    }
    return seen.subarray(parsed, parsed += count);
  }

  for (let records = 0; records < MAX_RECORDS; records++) {
    const [type, , , high, low] = await next(RECORD_HEADER_BYTES);
    if (type !== HANDSHAKE_RECORD) throw malformed("is malformed");
    const fragment = await next(high << 8 | low);
    message.set(fragment, messageBytes);
    messageBytes += fragment.length;
    if (messageBytes < MESSAGE_HEADER_BYTES) continue;
    const cursor = new Cursor(message);
    if (cursor.uint(1) !== CLIENT_HELLO) throw malformed("is malformed");
    const length = cursor.uint(3);
    if (length > MAX_HELLO_BYTES) throw malformed("is larger than 16 KiB");
    if (messageBytes < MESSAGE_HEADER_BYTES + length) continue;
    const name = serverNameOf(new Cursor(cursor.bytes(length)));
    return [name, startingWith(seen.slice(0, filled), wire)];
  }
  throw malformed(`is in more than ${MAX_RECORDS} records`);
}
