// TLS between two wires in memory, which cut the records and the reads wherever a seed says.
import { assert, assertEquals, assertRejects } from "@std/assert";
import { concat } from "../../lib/base/bytes.ts";
import { type Wire, wireEndpoint, writeAll } from "../../lib/base/wire.ts";
import { connectTls, TlsAcceptor } from "../../lib/net/tls/handshake.ts";
import { temporaryIdentity } from "../../lib/net/tls/temporary.ts";
import { assertSameBytes, noise } from "../support/data.ts";
import { type Scope, test } from "../support/scope.ts";

/** Sizes on both sides of those at which the reader changes its way. */
const SIZES = [1, 5, 22, 511, 513, 2_048, 16_384, 16_407, 17_001, 49_153, 70_000, 600_000];

function sizesFrom(seed: number) {
  const choices = noise(4_096, seed);
  let at = 0;
  return () => SIZES[choices[at++ % choices.length] % SIZES.length];
}

/** One direction of a connection. */
class Pipe {
  chunks: Uint8Array[] = [];
  #wake = () => {};
  #ended = false;

  constructor(readonly nextSize: () => number) {}

  write = (bytes: Uint8Array) => {
    this.chunks.push(bytes.slice());
    this.#wake();
    return Promise.resolve(bytes.length);
  };

  end() {
    this.#ended = true;
    this.#wake();
  }

  read = async (buffer: Uint8Array) => {
    while (this.chunks.length === 0) {
      if (this.#ended) return null;
      await new Promise<void>((resolve) => this.#wake = resolve);
    }
    const part = this.chunks[0].subarray(0, Math.min(buffer.length, this.nextSize()));
    buffer.set(part);
    this.chunks[0] = this.chunks[0].subarray(part.length);
    if (this.chunks[0].length === 0) this.chunks.shift();
    return part.length;
  };
}

function wireOf(incoming: Pipe, outgoing: Pipe): Wire {
  const [address, close] = [{ host: "127.0.0.1", port: 1 }, () => incoming.end()];
  const closeWrite = () => Promise.resolve(outgoing.end());
  const { read, write } = { read: incoming.read, write: outgoing.write };
  return { local: address, remote: address, read, write, closeWrite, close, reset: close };
}

/** The client has sent `data` by the time the server looks at the end of the handshake. */
async function session(t: Scope, seed: number, data: Uint8Array) {
  const nextSize = sizesFrom(seed);
  const [up, down, { signal }] = [new Pipe(nextSize), new Pipe(nextSize), new AbortController()];
  const accepting = new TlsAcceptor(await temporaryIdentity()).accept(wireOf(up, down), signal);
  const client = t.own(await connectTls(wireOf(down, up), "localhost", { insecure: true }, signal));
  for (let at = 0; at < data.length;) await writeAll(client, data.subarray(at, at += nextSize()));
  up.chunks = up.chunks.length > 0 ? [concat(up.chunks)] : [];
  return { client, server: t.own(await accepting), up, nextSize };
}

async function readAll(wire: Wire, nextSize: () => number, parts: Uint8Array[] = []) {
  while (true) {
    const buffer = new Uint8Array(nextSize() + 3).subarray(3);
    const count = await wire.read(buffer);
    if (count === null) return concat(parts);
    assert(count > 0);
    parts.push(buffer.subarray(0, count));
  }
}

test("every byte arrives, however records and reads are cut", async (t) => {
  for (let seed = 1; seed <= 8; seed++) {
    const data = noise(1_500_000, seed);
    const { client, server, nextSize } = await session(t, seed, data);
    await client.closeWrite();
    assertSameBytes(await readAll(server, nextSize), data);
    assertEquals(await server.write(data), data.length);
    await server.closeWrite();
    assertSameBytes(concat(await Array.fromAsync(wireEndpoint(client, "TLS").readable)), data);
  }
});

test("a record that is damaged or cut off is an error, after a true prefix", async (t) => {
  const spoil = {
    "damaged on its way": (records: Uint8Array) => records.with(-1, records.at(-1)! ^ 1),
    "ended inside a TLS record": (records: Uint8Array) => records.subarray(0, -1),
  };
  for (const [message, change] of Object.entries(spoil)) {
    for (let seed = 1; seed <= 4; seed++) {
      const [data, parts] = [noise(200_000, seed), [] as Uint8Array[]];
      const { client, server, up, nextSize } = await session(t, seed, new Uint8Array());
      await writeAll(client, data);
      up.chunks = [change(concat(up.chunks))];
      up.end();
      await assertRejects(() => readAll(server, nextSize, parts), Error, message);
      const arrived = concat(parts);
      assert(arrived.length > 0 && arrived.length < data.length);
      assertSameBytes(arrived, data.subarray(0, arrived.length));
    }
  }
});
