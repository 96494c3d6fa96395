// Who is let in. Every other party here is a mock on loopback.
import { assert, assertEquals, assertMatch } from "@std/assert";
import { concat } from "@std/bytes/concat";
import { indexOfNeedle } from "@std/bytes/index-of-needle";
import { pemBlocks, toPem } from "../../../lib/net/tls/pem.ts";
import { temporaryIdentity } from "../../../lib/net/tls/temporary.ts";
import { GREETING, MAGIC, NONCE_BYTES } from "../../../lib/tunnel/protocol.ts";
import { TokenKey } from "../../../lib/tunnel/link/token.ts";
import { bytesOf, noise, textOf } from "../../support/data.ts";
import { type Scope, test } from "../../support/scope.ts";
import {
  assertEchoes,
  MockEnd,
  publicPort,
  spawnExpose,
  startRelay,
  startTunnel,
  TOKEN,
} from "../../support/tunnel.ts";
import { until } from "../../support/wait.ts";

const NEXT_VERSION = concat([MAGIC, Uint8Array.of(0, 2)]);

/** A real client, and the relay's end of its connection. */
async function exposeToMock(t: Scope) {
  const mock = t.listen();
  const expose = spawnExpose(t, t.echoServer().address, mock.port);
  return { expose, relay: await MockEnd.answer(t, mock) };
}

async function assertFails(process: ReturnType<typeof spawnExpose>, cause: RegExp) {
  const { code, stderr } = await process.exit();
  assertEquals(code, 1, stderr);
  assertMatch(stderr, /^netrex: cannot open a tunnel at 127.0.0.1:\d+: .*\n$/);
  assertMatch(stderr, cause);
}

test("a wrong token is a final error, and neither end prints a token", async (t) => {
  const [relay, via] = await startRelay(t, "-v");
  const wrong = "a different long token";
  const expose = spawnExpose(t, `${t.freePort()} -v`, via, { env: { NETREX_TOKEN: wrong } });
  await assertFails(expose, /wrong token/);
  await relay.says(/refused 127.0.0.1:\d+: wrong token/);
  for (const token of [TOKEN, wrong]) assert(!(relay.stderr + expose.stderr).includes(token));
});

test("the relay listens only within --ports", async (t) => {
  const [allowed, target] = [t.freePort(), t.echoServer().address];
  const [, via] = await startRelay(t, `--ports ${allowed}`);
  const outside = spawnExpose(t, `${target} --port ${allowed + 1}`, via);
  await assertFails(outside, new RegExp(`is not allowed; its --ports are ${allowed}`));
  assertEquals(await publicPort(spawnExpose(t, target, via)), allowed);
  await assertFails(spawnExpose(t, target, via), /no port is free/);
});

test("neither the token nor a visitor's data can be read on the wire", async (t) => {
  const [, via] = await startRelay(t);
  const [tap, tapPort] = await t.start(`forward 127.0.0.1:0 127.0.0.1:${via} -o stdout`);
  const expose = spawnExpose(t, t.echoServer().address, tapPort);
  const secret = "a visitor's private words ".repeat(1_000);
  await assertEchoes(t, await publicPort(expose), secret);
  await until("the tap has it all", () => tap.bytes.length > 2 * secret.length);
  for (const text of [TOKEN, "private words", textOf(MAGIC)]) assert(!tap.stdout.includes(text));
});

test("a party in the middle with its own certificate is refused by both ends", async (t) => {
  const [relay, via] = await startRelay(t);
  const { expose, relay: towardExpose } = await exposeToMock(t);
  const towardRelay = await MockEnd.dial(t, via);
  await towardRelay.write(towardExpose.opening!);
  const seen = Promise.all([towardExpose.drain(towardRelay), towardRelay.drain(towardExpose)]);
  await assertFails(expose, /intercepting TLS/);
  await relay.says(/refused .*intercepting TLS/);
  assert(!relay.stderr.includes("Opened"));
  assert(!textOf(concat(await seen)).includes(TOKEN));
});

for (const forgery of ["for another certificate", "from an earlier handshake", "of its own"]) {
  test(`expose refuses a relay that answers with a proof ${forgery}`, async (t) => {
    const { expose, relay } = await exposeToMock(t);
    const [binding, key] = [await relay.greet("relay"), await TokenKey.from(TOKEN)];
    const theirs = await relay.receive();
    assert(theirs.kind === "proof" && await key.verify("expose", binding, theirs.proof));
    const changed = forgery.includes("certificate") ? "certificateHash" : "exposeNonce";
    const proof = forgery === "of its own"
      ? theirs.proof
      : await key.prove("relay", { ...binding, [changed]: noise(32) });
    await relay.send({ kind: "proof", proof });
    await assertFails(expose, /cannot prove that it knows the token/);
    assertEquals((await relay.drain()).length, 0);
  });
}

test("expose says nothing to a server that shows a certificate without holding its key", {
  needs: ["openssl", "ss"],
}, async (t) => {
  const { cert, key } = await temporaryIdentity();
  // Only the secret number is changed, so that openssl still takes the key for the certificate's.
  const der = pemBlocks(key)[0].der!;
  der[indexOfNeedle(der, Uint8Array.of(2, 1, 1, 4, 32)) + 20] ^= 1;
  const serve = async (key: string) => {
    const port = t.freePort();
    const file = t.file(`${port}.pem`, cert + key);
    const server = t.spawn(`openssl s_server -quiet -accept 127.0.0.1:${port} -cert ${file}`);
    await t.untilListening(port);
    return [server, spawnExpose(t, `${t.freePort()}`, port)];
  };
  const [[holder], [pretender, expose]] = [
    await serve(key),
    await serve(toPem("PRIVATE KEY", der)),
  ];
  await holder.prints(/NETREXTN/);
  await expose.says(/cannot open a tunnel.*certificate/);
  assertEquals(pretender.stdout, "");
});

test("expose does not move to a connection with another certificate, trusted or not", async (t) => {
  const [own, trusted] = [await temporaryIdentity(), await temporaryIdentity()];
  const mock = t.listen();
  const env = { NETREX_TOKEN: TOKEN, DENO_CERT: t.file("trusted.pem", trusted.cert) };
  spawnExpose(t, `${t.freePort()}`, mock.port, { env });
  const first = await MockEnd.accept(t, await mock.accept(), own);
  mock.serve((socket) => MockEnd.accept(t, socket, trusted));
  assertEquals(await first.read(GREETING.length), GREETING);
});

test("a handshake that was accepted once is refused when replayed", async (t) => {
  const [, via] = await startRelay(t);
  const first = await MockEnd.dial(t, via);
  const binding = await first.greet("expose");
  const proof = await (await TokenKey.from(TOKEN)).prove("expose", binding);
  await first.send({ kind: "proof", proof });
  assertEquals((await first.receive()).kind, "proof");

  const replay = await MockEnd.dial(t, via);
  await replay.write(GREETING, binding.exposeNonce);
  await replay.send({ kind: "proof", proof });
  await replay.read(GREETING.length + NONCE_BYTES);
  assertEquals(await replay.receive(), { kind: "refusal", reason: "token", text: "" });
});

test("each end explains a version mismatch", async (t) => {
  const { expose, relay: newerRelay } = await exposeToMock(t);
  await newerRelay.write(NEXT_VERSION);
  await assertFails(expose, /protocol version 2, and this netrex version 1; upgrade netrex here/);

  const [relay, via] = await startRelay(t);
  const newerClient = await MockEnd.dial(t, via);
  await newerClient.write(NEXT_VERSION, noise(40));
  assertEquals(await newerClient.drain(), GREETING);
  newerClient.close();
  await relay.says(/refused .*protocol version 2/);
});

test("expose says when --via leads to something that is no relay", async (t) => {
  const { expose, relay: webServer } = await exposeToMock(t);
  await webServer.write(bytesOf("HTTP/1.1 400 Bad Request\r\n\r\n"));
  await assertFails(expose, /it is not a netrex relay/);
  const plain = t.listen().serve((socket) => socket.send("SSH-2.0-OpenSSH_9.2\r\n"));
  await assertFails(spawnExpose(t, `${t.freePort()}`, plain.port), /not a netrex relay/);
});

test("strangers are limited in number and time, and keep no client out", async (t) => {
  const target = t.echoServer().address;
  const { relay, via, port } = await startTunnel(t, target, "-v");
  const baseline = relay.baseline();
  const strangers = await Promise.all(Array.from({ length: 400 }, () => t.connect(via)));
  await relay.says(/256 handshakes at once is the limit/, 400 - 256);
  await relay.returnsTo(baseline + 256);
  const mute = await MockEnd.dial(t, via);
  await assertEchoes(t, await publicPort(spawnExpose(t, target, via)));
  await Promise.all([mute, ...strangers].map((stranger) => stranger.drain()));
  await relay.says(/No tunnel for .*timed out after 10s/);
  await assertEchoes(t, port);
});

test("a stranger is dropped for noise, or for a handshake that is too large", async (t) => {
  const [relay, via] = await startRelay(t, "-v");
  const baseline = relay.baseline();
  const noisy = await t.connect(via);
  await noisy.send("GET / HTTP/1.1\r\n\r\n");
  await noisy.drain();

  // A TLS record that announces a ClientHello of a megabyte.
  const verbose = await t.connect(via);
  await verbose.send(Uint8Array.of(22, 3, 1, 0, 8, 1, 0x10, 0, 0, 3, 3, 0, 0));
  await relay.says(/the TLS handshake failed/, 2);

  const oversized = await MockEnd.dial(t, via);
  await oversized.greet("expose");
  await oversized.write(Uint8Array.of(1, 0, 0, 0, 0, 0xff, 0xff));
  await relay.says(/oversized handshake/);
  await relay.returnsTo(baseline);
});

test("a client that breaks the rules loses its own tunnel and harms no other", async (t) => {
  const { relay, via, port } = await startTunnel(t, t.echoServer().address);
  const service = t.listen();
  let dialled = false;
  service.serve(() => dialled = true);
  const address = { host: "127.0.0.1", port: service.port };
  const opener = await MockEnd.dial(t, via);
  await opener.requestPort();
  await opener.send({ kind: "open", channel: 1, remote: address, local: address });
  await relay.says(/lost the tunnel.*unexpected 'open'/);

  const flooder = await MockEnd.dial(t, via);
  const granted = await flooder.requestPort();
  assert(granted.kind === "grant");
  await t.connect(granted.address.port!);
  assertEquals((await flooder.receive()).kind, "open");
  const frame = { kind: "data", channel: 1, bytes: new Uint8Array(60_000) } as const;
  try {
    for (let count = 0; count < 1_000; count++) await flooder.send(frame);
  } catch { /* The relay has hung up. */ }
  await relay.says(/lost the tunnel.*more credit than it had/);
  await assertEchoes(t, port);
  assert(!dialled);
});
