// Each end is held to bore's protocol by a peer that the test plays, with its own framing and HMAC.
import { assert, assertEquals, assertMatch, assertNotMatch, assertThrows } from "@std/assert";
import { createHash, createHmac } from "node:crypto";
import { Failure } from "../../../../lib/base/errors.ts";
import { seededRandom } from "../../../../lib/base/random.ts";
import { decodeMessage, encodeMessage } from "../../../../lib/tunnel/bore/protocol.ts";
import { assertSameBytes, bytesOf, noise } from "../../../support/data.ts";
import { cable, Host } from "../../../support/namespaces.ts";
import { type Scope, test } from "../../../support/scope.ts";
import type { Socket } from "../../../support/sockets.ts";

const env = { NETREX_TOKEN: "s3cret" };

const answerTo = (challenge: string, secret = env.NETREX_TOKEN) =>
  createHmac("sha256", createHash("sha256").update(secret).digest())
    .update(Uint8Array.fromHex(challenge.replaceAll("-", ""))).digest("hex");

const say = (socket: Socket, json: unknown, after = "") =>
  socket.send(`${JSON.stringify(json)}\0${after}`);

async function hear(socket: Socket) {
  let text = "";
  for (let byte; ([byte] = await socket.read(1)) && byte !== 0;) text += String.fromCharCode(byte);
  return JSON.parse(text);
}

async function logIn(t: Scope, port: number, secret?: string) {
  const socket = await t.connect(port);
  await say(socket, { Authenticate: answerTo((await hear(socket)).Challenge, secret) });
  return socket;
}

async function nextVisitor(control: Socket): Promise<string> {
  const message = await hear(control);
  return message === "Heartbeat" ? nextVisitor(control) : message.Connection;
}

const publicPort = async (expose, nth = 1) => Number((await expose.says(/ at \S+:(\d+)$/, nth))[1]);

test("relay --bore serves a bore client", { env }, async (t) => {
  const [relay, port] = await t.start("relay --bore 127.0.0.1:0");
  const baseline = relay.baseline();
  const control = await logIn(t, port);
  await say(control, { Hello: 0 });
  const { Hello: granted } = await hear(control);
  assertEquals(await hear(control), "Heartbeat");
  const visitor = await t.connect(granted);
  await visitor.end("question");
  const id = await nextVisitor(control);
  const carrier = await logIn(t, port);
  await say(carrier, { Accept: id }, "early ");
  assertEquals(await carrier.text(), "question");

  const second = await logIn(t, port);
  await say(second, { Accept: id });
  assertEquals((await second.drain()).bytes.length, 0);

  // A visitor outlives the control connection, and one who was never fetched is reset.
  const unfetched = await t.connect(granted);
  await nextVisitor(control);
  control.close();
  assert((await unfetched.drain()).reset);
  await carrier.end("answer");
  assertEquals(await visitor.text(), "early answer");
  await relay.returnsTo(baseline);
  assertEquals(relay.stderr.match(/not encrypted/g)?.length, 1);
  assertNotMatch(relay.stderr, /s3cret/);
});

test("relay --bore refuses in bore's words, and outlives garbage", { env }, async (t) => {
  const taken = t.listen().port;
  const [relay, port] = await t.start(`relay --bore 127.0.0.1:0 --ports ${taken}`);
  const garbler = await t.connect(port);
  await garbler.send(`"${"x".repeat(300)}`);
  await relay.says(/bore handshake with \S+ failed: it sent a message of more than 256 bytes/);
  assertEquals(await hear(await logIn(t, port, "wrong")), { Error: "invalid secret" });
  const stranger = await t.connect(port);
  await hear(stranger);
  await say(stranger, { Hello: 0 });
  assertMatch((await hear(stranger)).Error, /^server requires secret/);
  for (
    const [wanted, text] of [
      [taken, "port already in use"],
      [port, "client port number not in allowed range"],
      [0, "failed to find an available port"],
    ]
  ) {
    const control = await logIn(t, port);
    await say(control, { Hello: wanted });
    assertEquals(await hear(control), { Error: text });
  }
});

test("expose --bore works with a bore server", { env }, async (t) => {
  const [server, target] = [t.listen(), t.echoServer()];
  const expose = t.netrex(
    `expose --bore ${target.port} --via ${server.address} --port 4000 --no-reconnect`,
  );
  async function admit() {
    const [socket, challenge] = [await server.accept(), crypto.randomUUID()];
    await say(socket, { Challenge: challenge });
    assertEquals(await hear(socket), { Authenticate: answerTo(challenge) });
    return socket;
  }
  const [control, id] = [await admit(), crypto.randomUUID()];
  assertEquals(await hear(control), { Hello: 4000 });
  await control.send(`{"Hello":4000}\0"Heartbeat"\0{"Connection":"${id}"}\0`);
  const carrier = await admit();
  assertEquals(await hear(carrier), { Accept: id });
  assertEquals(await publicPort(expose), 4000);
  await carrier.send("one");
  await carrier.expect("one");
  control.close();
  await expose.says(/lost the tunnel at \S+: the server closed it$/);
  await carrier.end("two");
  assertEquals(await carrier.text(), "two");
  assertEquals((await expose.exit()).code, 0);
});

test("both ends carry many visitors whole, and heal after a restart", { env }, async (t) => {
  const target = t.listen().serve(async (socket) => socket.end(await socket.readAll()));
  const line = `relay --bore 127.0.0.1:${t.freePort()} --ports ${t.freePort()},${t.freePort()}`;
  const [relay, port] = await t.start(line);
  const expose = t.netrex(`expose --bore ${target.port} --via 127.0.0.1:${port} -m 5`);
  const granted = await publicPort(expose);
  const visit = async (_?: unknown, seed = 0) => {
    const [visitor, data] = [await t.connect(granted), noise(500_000, seed + 1)];
    await visitor.end(data);
    assertSameBytes(await visitor.readAll(), data);
  };
  const baseline = expose.baseline();
  await Promise.all(Array.from({ length: 30 }, visit));
  await expose.returnsTo(baseline);
  relay.kill();
  assertEquals((await relay.exit()).code, 0);
  await t.start(line);
  await expose.says(/^Exposed /, 2);
  await visit();
});

test("expose --bore takes faults from a control port", { env }, async (t) => {
  const [, port] = await t.start("relay --bore 127.0.0.1:0");
  const control = `--control ${t.freePort()}`;
  const expose = t.netrex(
    `expose --bore ${t.echoServer().port} --via 127.0.0.1:${port} ${control}`,
  );
  const visitor = await t.connect(Number((await expose.says(/^Exposed .*:(\d+)$/))[1]));
  await visitor.send("sound");
  await visitor.expect("sound");
  assertEquals((await t.run(`fault add reset=1ms ${control}`)).code, 0);
  assert((await visitor.drain()).reset);
});

test("a secret that is wrong, missing or unwanted ends expose with the cause", async (t) => {
  const [, locked] = await t.start("relay --bore 127.0.0.1:0", { env });
  const [, open] = await t.start("relay --bore 127.0.0.1:0 --no-token");
  const wrong = `--token-file ${t.file("secret", "\ufeffwrong\r\n")}`;
  const cases: [string, RegExp][] = [
    [`${locked} ${wrong}`, /server error: invalid secret/],
    [`${locked} --no-token`, /it requires a secret/],
    [`${open} ${wrong} -G 1s --no-reconnect`, /timed out after 1s: it sent no challenge/],
  ];
  await Promise.all(cases.map(async ([rest, cause]) => {
    const { code, stderr } = await t.run(`expose --bore ${t.freePort()} --via 127.0.0.1:${rest}`);
    assertEquals(code, 1);
    assertMatch(stderr, cause);
  }));
});

test("what bore's protocol cannot do is refused", async (t) => {
  const [via, port] = [`--via ${t.listen().address}`, t.freePort()];
  const mistakes: [string, RegExp, string?][] = [
    ["relay --bore 127.0.0.1:0", /needs a secret .* or --no-token/],
    ["relay --bore 127.0.0.1:0", /the secret is empty/, ""],
    ["relay --no-token 127.0.0.1:0", /--no-token needs --bore/],
    [`expose --bore ${port} ${via} --name shop`, /--name cannot go with --bore/],
    [`expose --bore udp://${port} ${via}`, /carries no datagrams/],
    [`expose --bore ${port} --via tls://127.0.0.1:${port}`, /runs over plain TCP/],
  ];
  for (const [args, message, token] of mistakes) {
    const { code, stderr } = await t.run(args, {
      env: token === undefined ? {} : { NETREX_TOKEN: token },
    });
    assertEquals(code, 2, args);
    assertMatch(stderr, message);
  }
});

test(
  "both ends notice a path that went silent, and the port comes back",
  { env, needs: ["root", "ip"], slow: true },
  async (t) => {
    const [near, far] = [new Host(t), new Host(t)];
    cable(near, far);
    const [relay] = await t.start("relay --bore", { host: far });
    const expose = t.netrex("expose --bore 3000 --via 10.0.1.2", { host: near });
    const granted = await publicPort(expose);
    near.ip("address delete 10.0.1.1/24 dev eth1");
    await relay.says(/Closed port \d+ of \S+: its client was silent for 15s/);
    await expose.says(/lost the tunnel at \S+: timed out after 15s; reconnecting/);
    near.ip("address add 10.0.1.1/24 dev eth1");
    assertEquals(Number((await expose.says(/^Exposed .*:(\d+)$/, 2))[1]), granted);
  },
);

Deno.test("a damaged message is either refused or one that encodes to itself", () => {
  const random = seededRandom(3);
  const id = "0f8fad5b-d9cb-469f-a165-70867728950e";
  const samples = ['"Heartbeat"', '{"Hello":65535}', `{"Accept":"${id}"}`, '{"Error":"no"}'];
  let accepted = 0;
  for (let round = 0; round < 3000; round++) {
    const bytes = bytesOf(samples[round % samples.length]);
    bytes[Math.floor(random() * bytes.length)] = 32 + random() * 96;
    try {
      const message = decodeMessage(bytes);
      assertEquals(decodeMessage(encodeMessage(message).subarray(0, -1)), message);
      accepted++;
    } catch (error) {
      assert(error instanceof Failure, `${error}`);
    }
  }
  assert(accepted > 100 && accepted < 1000);
  for (
    const text of ['{"Hello":65536}', '{"Hello":-1}', '{"Hello":1.5}', "null", '{"Accept":""}']
  ) {
    assertThrows(() => decodeMessage(bytesOf(text)), Failure);
  }
});
