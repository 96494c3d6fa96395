// What the relay's web ports read from strangers: the start of TLS, and a proxy's headers.
import { assert, assertEquals, assertRejects } from "@std/assert";
import { concat } from "@std/bytes/concat";
import { Failure } from "../../../lib/base/errors.ts";
import { parseIp } from "../../../lib/base/ip.ts";
import { between, seededRandom } from "../../../lib/base/random.ts";
import { readExactly } from "../../../lib/base/wire.ts";
import { parseCidr } from "../../../lib/net/address/access.ts";
import { MAX_HELLO_BYTES, peekServerName } from "../../../lib/relay/web/client_hello.ts";
import { originOf } from "../../../lib/relay/web/forwarded.ts";
import { test } from "../../support/scope.ts";

/** Gives the bytes in pieces of random sizes. */
function wireWith(bytes, random) {
  const wire = {
    taken: 0,
    read(buffer) {
      const size = Math.min(buffer.length, between(random, 1, 2 ** between(random, 0, 12)));
      const piece = bytes.subarray(wire.taken, wire.taken + size);
      buffer.set(piece);
      wire.taken += piece.length;
      return Promise.resolve(piece.length || null);
    },
  };
  return wire;
}

function inRecords(message, sizeOf) {
  const records = [];
  for (let at = 0; at < message.length;) {
    const part = message.subarray(at, at += sizeOf());
    records.push(Uint8Array.of(22, 3, 1, part.length >> 8, part.length), part);
  }
  return concat(records);
}

/** The first message of a real client. */
async function helloFor(t, hostname) {
  const server = t.listen();
  const client = await Deno.startTls(
    await Deno.connect({ hostname: "127.0.0.1", port: server.port }),
    { hostname },
  );
  const handshake = client.handshake().catch(() => client.close());
  const socket = await server.accept();
  const [, , , high, low] = await socket.read(5);
  const message = await socket.read(high << 8 | low);
  socket.close();
  await handshake;
  return message;
}

test("a server name is found however the hello is cut, and every byte is given back", async (t) => {
  for (const [hostname, name] of [["API.apps.test", "api.apps.test"], ["127.0.0.1", ""]]) {
    const hello = await helloFor(t, hostname);
    for (let seed = 0; seed < 100; seed++) {
      const random = seededRandom(seed);
      const sizeOf = () => random() < 0.2 ? between(random, 1, 4) : between(random, 50, 2_000);
      const stream = concat([inRecords(hello, sizeOf), Uint8Array.of(23, 3, 3)]);
      const [found, wire] = await peekServerName(wireWith(stream, random));
      assertEquals([found, await readExactly(wire, stream.length, "cut short")], [name, stream]);
    }
  }
});

test("a damaged or endless hello gives a host name or a failure, within the limit", async (t) => {
  const hello = await helloFor(t, "api.apps.test");
  let refused = 0;
  for (let seed = 0; seed < 1_000; seed++) {
    const random = seededRandom(seed);
    const stream = concat([
      inRecords(hello, () => 5_000),
      new Uint8Array(40_000).fill(seed % 2 * 22),
    ]);
    for (let count = 0; count < 3; count++) {
      stream[between(random, 0, 200)] ^= between(random, 1, 255);
    }
    const wire = wireWith(stream, random);
    await peekServerName(wire).then(([name]) => assert(/^[a-z\d_.-]*$/.test(name)), (error) => {
      assert(error instanceof Failure, `seed ${seed}: ${error}`);
      refused++;
    });
    assert(wire.taken <= MAX_HELLO_BYTES);
  }
  assert(refused > 50 && refused < 1_000);
  const peek = (stream) => () => peekServerName(wireWith(stream, seededRandom(1)));
  await assertRejects(peek(inRecords(hello, () => 1)), Failure, "more than 64 records");
  await assertRejects(
    peek(inRecords(Uint8Array.of(1, 1, 0, 0), () => 4)),
    Failure,
    "larger than 16 KiB",
  );
});

Deno.test("only what trusted proxies wrote says who a visitor is", () => {
  const proxies = ["10.0.0.0/8", "::1"].map(parseCidr);
  const from = (host, list, proto = "") =>
    originOf({ headers: [["X-Forwarded-For", list], ["x-forwarded-proto", proto]] }, {
      remote: { host },
      secure: false,
    }, proxies);
  const cases = [
    ["192.0.2.9", "192.0.2.1", "https", "192.0.2.9", false],
    ["10.0.0.1", "192.0.2.1", "HTTPS", "192.0.2.1", true],
    ["10.0.0.1", "10.9.9.9, 192.0.2.1:4711,10.0.0.2", "https, http", "192.0.2.1", false],
    ["::1", "[2001:db8::1]:80", "", "2001:db8::1", false],
    ["10.0.0.1", "::ffff:192.0.2.1", "", "192.0.2.1", false],
    ["10.0.0.1", "192.0.2.1, unknown", "", "10.0.0.1", false],
    ["10.0.0.1", "", "https", "10.0.0.1", true],
  ];
  for (const [peer, list, proto, host, secure] of cases) {
    const origin = from(peer, list, proto);
    assertEquals([list, origin.remote.host, origin.secure], [list, host, secure]);
  }
  const pieces = ["10.0.0.7", "198.51.100.1", ",", " ", "[", "]", ":", "::1", "%", "x", '"'];
  for (let seed = 0; seed < 1_000; seed++) {
    const random = seededRandom(seed);
    const forged = Array.from(
      { length: between(random, 0, 60) },
      () => pieces[between(random, 0, 10)],
    ).join("");
    assertEquals(from("10.0.0.1", `${forged}, 192.0.2.1`).remote.host, "192.0.2.1");
    assert(parseIp(from("10.0.0.1", forged).remote.host));
  }
});
