// WebSocket against python3-websockets, and against frames and requests written out here.
import { assertEquals, assertMatch, assertNotMatch } from "@std/assert";
import { certificate } from "../support/certificates.ts";
import { assertSameBytes, type Data, noise, textOf } from "../support/data.ts";
import { NEEDS_WEBSOCKETS as needs, python } from "../support/peers.ts";
import { type Scope, test } from "../support/scope.ts";
import type { Socket } from "../support/sockets.ts";
import { until } from "../support/wait.ts";

const indented = (body: string) => body.replace(/^\n|\s+$/g, "").replace(/^/gm, "    ");

/** A Python server whose handler is `body`, with the connection as `ws`. It prints the close code. */
async function server(t: Scope, body: string, settings = "") {
  const process = python(
    t,
    `
async def play(ws):
${indented(body)}
async def handle(ws):
    try: await play(ws)
    finally:
        await ws.close()
        print("closed", ws.close_code)
def tls(cert, key):
    context = ssl.SSLContext(ssl.PROTOCOL_TLS_SERVER)
    context.load_cert_chain(cert, key)
    return context
async def main():
    async with websockets.serve(handle, "127.0.0.1", 0, ${settings}) as server:
        print("port", server.sockets[0].getsockname()[1])
        await asyncio.Future()
asyncio.run(main())`,
  );
  const [, port] = await process.prints(/port (\d+)\n/);
  return { process, url: `ws://127.0.0.1:${port}` };
}

/** What a Python client prints, and then its close code. */
async function client(t: Scope, url: string, body: string, settings = "") {
  const { stdout, stderr } = await python(
    t,
    `
async def play(ws):
${indented(body)}
async def main():
    async with websockets.connect("${url}", ${settings}) as ws:
        await play(ws)
    print("closed", ws.close_code)
asyncio.run(main())`,
  ).exit();
  assertEquals(stderr, "");
  return stdout;
}

const ECHO = "async for message in ws: await ws.send(message)";

async function readHead(socket: Socket) {
  let head = "";
  while (!head.endsWith("\r\n\r\n")) head += textOf(await socket.read(1));
  return head;
}

/** Asks for an upgrade as a browser would. */
async function upgrade(t: Scope, port: number, path = "/", ...headers: string[]) {
  const socket = await t.connect(port);
  const usual = [
    "Upgrade: websocket",
    "Connection: keep-alive, Upgrade",
    "Sec-WebSocket-Version: 13",
    `Sec-WebSocket-Key: ${noise(16).toBase64()}`,
  ];
  await socket.send(
    [`GET ${path} HTTP/1.1`, `Host: evil.test:${port}`, ...usual, ...headers, "\r\n"].join("\r\n"),
  );
  return { socket, status: Number((await readHead(socket)).split(" ")[1]) };
}

test("a piped line gets its reply, however late, and the close is clean", { needs }, async (t) => {
  const { process, url } = await server(
    t,
    `
message = await ws.recv()
print(ws.path, ws.request_headers["X-Token"], ws.request_headers["Host"], repr(message))
await asyncio.sleep(2)
await ws.send("one ")
await asyncio.sleep(0.1)
await ws.send([b"tw", b"o"])
await ws.wait_closed()`,
  );
  const { code, stdout } = await t.run([
    `${url}/a/b?c=d`,
    "-H",
    " X-Token: a b \r",
    "-H",
    "Host: x.test",
  ], { input: "hi\n" });
  assertEquals([code, stdout], [0, "one two"]);
  await process.prints(/^\/a\/b\?c=d a b x\.test b'hi\\n'\nclosed 1000/m);
});

test("-q, -w and --no-shutdown outwait a pause, and --eai closes at once", { needs }, async (t) => {
  const { url } = await server(
    t,
    `await ws.send(await ws.recv())\nawait asyncio.sleep(2)\nawait ws.send("!")`,
  );
  const quick = await server(t, "async for message in ws: print(message)");
  await Promise.all(["-q 30", "-w 30", "--no-shutdown"].map(async (flag) => {
    const { code, stdout } = await t.run(`${url} ${flag}`, { input: "hi" });
    assertEquals([code, stdout], [0, "hi!"], flag);
  }));
  assertEquals((await t.run(`${quick.url} --eai`, { input: "bye" })).code, 0);
  await quick.process.prints(/b'bye'\nclosed 1000/);
});

test(
  "wss carries a large transfer to and from Python",
  { needs: [...needs, "openssl"] },
  async (t) => {
    const [{ cert, key }, data] = [certificate(t), noise(4 << 20)];
    const { process, url } = await server(t, ECHO, `ssl=tls("${cert}", "${key}")`);
    const sender = t.netrex(`${url.replace("ws", "wss")} --ca ${cert}`);
    await sender.write(data);
    await until("all is echoed", () => sender.bytes.length >= data.length, 50_000);
    await sender.end();
    const { code, bytes, stderr } = await sender.exit();
    assertEquals(code, 0);
    assertNotMatch(stderr, /warning/);
    assertSameBytes(bytes, data);
    await process.prints(/closed 1000/);

    const [, port] = await t.start(`-L wss://127.0.0.1:0 --cert ${cert} --key ${key} -i echo`);
    const body = `await ws.send(b"x" * 900000)\nprint(len(await ws.recv()))`;
    const trust = `ssl=ssl.create_default_context(cafile="${cert}")`;
    assertEquals(await client(t, `wss://localhost:${port}`, body, trust), "900000\nclosed 1000\n");
  },
);

test("--ws-text never splits a character, and refuses what is not text", { needs }, async (t) => {
  const { process, url } = await server(t, "async for message in ws: print(ascii(message))");
  const euro = new TextEncoder().encode("a€b");
  const sender = t.netrex(`${url} --ws-text --eai`);
  await sender.write(euro.subarray(0, 2));
  await process.prints(/^'a'$/m);
  await sender.end(euro.subarray(2));
  await process.prints(/^'\\u20acb'$/m);
  await t.run(`${url} --ws-text --lines --eai`, { input: "one\ntwo\n" });
  await process.prints(/^'one\\n'\n'two\\n'$/m);
  for (const input of [Uint8Array.of(0xff), euro.subarray(0, 2)]) {
    const { code, stderr } = await t.run(`${url} --ws-text`, { input });
    assertEquals(code, 1);
    assertMatch(stderr, /--ws-text can send only UTF-8/);
  }
});

test("a listener keeps boundaries, answers pings and closes cleanly", { needs }, async (t) => {
  const [listener, port] = await t.start("-L ws://127.0.0.1:0/chat -i echo");
  const baseline = listener.baseline();
  const body = `
print(ws.subprotocol)
await (await ws.ping(b"there?"))
for message in [b"a", b"", "text", [b"frag", b"ments"]]: await ws.send(message)
for _ in range(4): print(await ws.recv())`;
  const printed = await client(
    t,
    `ws://127.0.0.1:${port}/chat?room=1`,
    body,
    `subprotocols=["binary", "other"]`,
  );
  assertEquals(printed, "binary\nb'a'\nb''\nb'text'\nb'fragments'\nclosed 1000\n");
  await listener.returnsTo(baseline);
  assertNotMatch(listener.stderr, /^netrex:/m);
});

test("a client answers pings, and ends when the server closes", { needs }, async (t) => {
  const { process, url } = await server(t, `await (await ws.ping())\nawait ws.send("ponged")`);
  const { code, stdout } = await t.run(`-d ${url}`);
  assertEquals([code, stdout], [0, "ponged"]);
  await process.prints(/closed 1000/);
});

test(
  "when its backend ends, forward closes the WebSocket after the last data",
  { needs },
  async (t) => {
    const backend = t.listen().serve((socket) => socket.end("all of it"));
    const [, port] = await t.start(`forward ws://127.0.0.1:0 ${backend.address}`);
    const printed = await client(
      t,
      `ws://127.0.0.1:${port}`,
      "async for message in ws: print(message)",
    );
    assertEquals(printed, "b'all of it'\nclosed 1000\n");
  },
);

test("datagrams cross a WebSocket whole, empty ones too", async (t) => {
  const [echo, own] = [t.udp().echo(), t.udp()];
  const [, far] = await t.start(`forward ws://127.0.0.1:0 ${echo.address}`);
  const [, near] = await t.start(`forward udp://127.0.0.1:0 ws://127.0.0.1:${far}`);
  for (const size of [1, 0, 2049, 9000]) {
    await own.send(noise(size), near);
    assertSameBytes((await own.receive()).bytes, noise(size));
  }
});

test("a bad ending is an error, after all that came before it", { needs }, async (t) => {
  const endings: [string, RegExp][] = [
    [
      `await ws.close(1011, "it broke\\x1b")`,
      /closed the WebSocket with code 1011 \(it broke\\x1b\)/,
    ],
    ["ws.transport.close()", /left without a WebSocket close frame/],
    [`ws.transport.write(b"\\x02\\x04half")`, /ended in the middle of a message/],
    [`ws.transport.write(b"\\x82\\x09half")\nws.transport.close()`, /in the middle of a message/],
    [
      `await ws.send(b"x" * (16 * 2**20 + 1))\nawait ws.wait_closed()`,
      /larger than the limit of 16 MiB/,
    ],
    [
      `ws.transport.write(b"\\x83\\x00")\nawait ws.wait_closed()`,
      /broke the WebSocket protocol: invalid opcode 3/,
    ],
  ];
  await Promise.all(endings.map(async ([ending, why]) => {
    const { url } = await server(t, `await ws.send("before")\n${ending}`);
    const { code, stdout, stderr } = await t.run(`-d ${url}`);
    assertEquals([code, stdout], [1, "before"]);
    assertMatch(stderr, why);
  }));
});

test("a pause inside a message is not taken for the end of the reply", { needs }, async (t) => {
  const halves = [["\\x82\\x02b", "c"], ["\\x02\\x01b", "\\x80\\x01c"]];
  await Promise.all(halves.map(async ([first, second]) => {
    const { url } = await server(
      t,
      `
await ws.recv()
ws.transport.write(b"\\x82\\x01a${first}")
await asyncio.sleep(2)
if ws.open: ws.transport.write(b"${second}")
await ws.wait_closed()`,
    );
    const { code, stdout } = await t.run(url, { input: "hi" });
    assertEquals([code, stdout], [0, "abc"]);
  }));
});

test("a message of exactly the limit is taken", { needs }, async (t) => {
  const { url } = await server(t, `await ws.send(b"x" * 16 * 2**20)`);
  const { code, bytes } = await t.run(`-d ${url}`);
  assertEquals([code, bytes.length], [0, 16 << 20]);
});

test("input that a closed WebSocket can no longer take is an error", { needs }, async (t) => {
  const { process, url } = await server(t, "await ws.recv()");
  const sender = t.netrex(`${url} -q -1`);
  await sender.write("first");
  await process.prints(/closed 1000/);
  await sender.end("second");
  const { code, stderr } = await sender.exit();
  assertEquals(code, 1);
  assertMatch(stderr, /closed the WebSocket before all was sent/);
});

test("a close frame ends the wait for input that stays open", { needs }, async (t) => {
  const silent = await server(t, "await ws.recv()");
  const answering = await server(t, "await ws.send(await ws.recv())");
  const slow = `shell:sleep 2; cat >${t.path("kept")}`;
  const [command, port] = await t.start(["join", "listen:ws://127.0.0.1:0", slow]);
  const redialling = t.netrex(`-r ${silent.url}`);
  await redialling.write("hi");
  const cases: [string, number][] = [
    [silent.url, 1],
    [`${silent.url} --fault delay=1ms`, 1],
    [`join - ${silent.url}`, 1],
    [answering.url, 0],
    [`join - ${answering.url}`, 0],
  ];
  await Promise.all([
    ...cases.map(async ([line, status]) => {
      const netrex = t.netrex(line);
      await netrex.write("hi");
      const { code, stdout, stderr } = await netrex.exit();
      assertEquals([code, stdout], [status, status ? "" : "hi"], line);
      if (status) assertMatch(stderr, /closed the connection before the input had ended/);
    }),
    client(t, `ws://127.0.0.1:${port}`, `await ws.send("for a slow command")`),
    redialling.says(/Connected/, 2),
  ]);
  assertEquals((await command.exit()).code, 0);
  assertEquals(Deno.readTextFileSync(t.path("kept")), "for a slow command");
});

test("a listener refuses foreign origins and other paths, and reaches no backend for them", async (t) => {
  const backend = t.echoServer();
  const [strict, port] = await t.start(
    `forward ws://127.0.0.1:0/in ${backend.address} --ws-origin HTTPS://App.test:443/`,
  );
  const statusFor = async (origin: string, at = port) =>
    (await upgrade(t, at, "/in", `Origin: ${origin}`)).status;
  const foreign = [
    `http://evil.test:${port}`,
    "null",
    "http://localhost.evil.test",
    "http://127.0.0.1.evil.test",
    "http://app.test",
    "",
  ];
  for (const origin of foreign) assertEquals(await statusFor(origin), 403, origin);
  await strict.says(/pages from http:\/\/evil\.test:\d+ need --ws-origin/);
  assertEquals((await upgrade(t, port, "/out")).status, 404);
  const page = await t.connect(port);
  await page.send("GET /in HTTP/1.1\r\nHost: a\r\n\r\n");
  assertMatch(await page.text(), /^HTTP\/1\.1 426 /);
  assertNotMatch(strict.stderr, /Accepted|Connected/);
  for (const origin of ["https://app.test", "http://localhost:3000", "http://[::1]"]) {
    assertEquals(await statusFor(origin), 101, origin);
  }
  const [, open] = await t.start(`forward ws://127.0.0.1:0 ${backend.address} --ws-origin *`);
  assertEquals(await statusFor("http://evil.test", open), 101);
});

test("an idle listener and an idle client ping, and -w does not take that for traffic", async (t) => {
  const [, port] = await t.start("-L ws://127.0.0.1:0 -i echo --keepalive 1");
  const { socket } = await upgrade(t, port);
  const [, quiet] = await t.start("-L ws://127.0.0.1:0 -i echo --keepalive off");
  const sent: number[] = [];
  const tap = t.listen().serve(async (near) => {
    const far = await t.connect(quiet);
    (async () => {
      for (let part; (part = await far.readSome());) await near.send(part);
    })().catch(() => {});
    await far.send(await readHead(near));
    for (let part; (part = await near.readSome());) {
      sent.push(...part);
      await far.send(part);
    }
  });
  const dialler = t.run(`-d ws://${tap.address} --keepalive 1 -w 3`);
  // The second comes though the first had no answer.
  assertEquals([...await socket.read(4)], [0x89, 0, 0x89, 0]);
  assertEquals([(await dialler).code, sent.slice(0, 2)], [0, [0x89, 0x80]]);
});

test("an unmasked frame ends that client alone, with code 1002", async (t) => {
  const [, port] = await t.start("-L ws://127.0.0.1:0 -i echo");
  const [bad, good] = [await upgrade(t, port), await upgrade(t, port)];
  await bad.socket.send(Uint8Array.of(0x82, 1, 65));
  assertEquals([...await bad.socket.read(4)], [0x88, 2, 1002 >> 8, 1002 & 0xff]);
  await good.socket.send(Uint8Array.of(0x82, 0x81, 1, 2, 3, 4, 65 ^ 1));
  assertEquals([...await good.socket.read(3)], [0x82, 1, 65]);
});

test("a server that does not upgrade is explained", async (t) => {
  const answers: [Data, RegExp][] = [
    ["HTTP/1.1 404 Not Found\r\n\r\n", /refused the WebSocket upgrade: 404 Not Found/],
    ["HTTP/1.1 103 Early Hints\r\n\r\nHTTP/1.1 403 No\r\n\r\n", /upgrade: 403 No/],
    [
      "HTTP/1.1 101 OK\r\nUpgrade: websocket\r\nConnection: Upgrade\r\nSec-WebSocket-Accept: x\r\n\r\n",
      /not a valid WebSocket upgrade/,
    ],
    ["220 mail ready\r\n", /does not speak HTTP: it began with '220'/],
    [Uint8Array.of(21, 3, 3, 0, 2, 2, 50), /does not speak HTTP: it began with a TLS record/],
    [`HTTP/1.1 101 OK\r\nA: ${"a".repeat(40_000)}`, /more than 32 KiB of HTTP headers/],
  ];
  await Promise.all(answers.map(async ([answer, why]) => {
    const { address } = t.listen().serve((socket) =>
      readHead(socket).then(() => socket.send(answer))
    );
    const { code, stderr } = await t.run(`ws://${address}`);
    assertEquals(code, 1);
    assertMatch(stderr, why);
  }));
});
