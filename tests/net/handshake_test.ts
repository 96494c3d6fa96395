// Handshakes that stall, are garbled or are of another protocol.
import { assertEquals } from "@std/assert";
import { certificate } from "../support/certificates.ts";
import { noise } from "../support/data.ts";
import { test } from "../support/scope.ts";
import { assertFails, echoListener, needs, showing } from "../support/tls.ts";

test("a peer that does not speak TLS is named as such", async (t) => {
  const talker = t.listen().serve((socket) => socket.send("SSH-2.0-Test hello\r\n"));
  await assertFails(
    t,
    `tls://${talker.address}`,
    /does not speak TLS: it began with 'SSH-2\.0-Test'/,
  );
  const closer = t.listen().serve((socket) => socket.readSome().then(() => socket.end()));
  await assertFails(
    t,
    `tls://${closer.address}`,
    /closed during the TLS handshake; it may not speak TLS/,
  );
});

test(
  "stalled and garbled handshakes hold up nobody, and are dropped in time",
  { needs },
  async (t) => {
    const own = certificate(t);
    await Promise.all(["tls", "ws", "wss"].map(async (scheme) => {
      const [shown, trusted] = scheme === "ws" ? ["", ""] : [showing(own), `--ca ${own.cert}`];
      // With stdin as its input it takes one client at a time.
      const [listener, port] = await t.start(`-L ${scheme}://127.0.0.1:0 ${shown}`, {
        stdin: "null",
      });
      const baseline = listener.baseline();
      const stalled = await Promise.all([t.connect(port), t.connect(port)]);
      await stalled[1].send(scheme === "ws" ? "GET / HT" : Uint8Array.of(22, 3, 1, 0, 200, 1));
      const endless = scheme === "ws"
        ? `GET /${"a".repeat(40_000)}`
        : Uint8Array.of(22, 3, 1, 0, 4, 1, 255, 255, 255);
      for (const garbage of [noise(3000), endless]) {
        const client = await t.connect(port);
        await client.send(garbage);
        await client.drain();
      }
      (await t.connect(port)).close();
      assertEquals(
        (await t.run(`${scheme}://localhost:${port} ${trusted}`, { input: "served" })).code,
        0,
      );
      await listener.prints(/served/);
      await Promise.all(stalled.map((client) => client.drain()));
      await listener.says(/handshake with \S+ failed: timed out after 10s/);
      await listener.returnsTo(baseline);
    }));
  },
);

test("with too many unfinished handshakes, the oldest makes way", { needs }, async (t) => {
  const own = certificate(t);
  const [listener, port] = await echoListener(t, showing(own));
  for (let count = 0; count < 520; count++) await t.connect(port);
  await listener.says(/the oldest of 512 unfinished handshakes/);
  assertEquals(
    (await t.run(`tls://localhost:${port} --ca ${own.cert}`, { input: "hi" })).stdout,
    "hi",
  );
});

test("a time-out says which handshake got no answer", async (t) => {
  const { address } = t.listen();
  const cases: [string, RegExp][] = [
    [`tls://${address} --insecure`, /timed out after 4s: connected, but the TLS handshake did not/],
    [`ws://${address}`, /timed out after 4s: connected, but the upgrade got no answer/],
    [`-x ${address} ${address}`, /timed out after 4s: the proxy socks5:\S+ gave no answer/],
  ];
  await Promise.all(cases.map(([args, why]) => assertFails(t, `${args} -G 4`, why)));
});
