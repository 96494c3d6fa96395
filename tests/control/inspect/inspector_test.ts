import { assert, assertEquals, assertMatch } from "@std/assert";
import { concat } from "@std/bytes/concat";
import { brotliCompressSync, deflateRawSync, gzipSync, zstdCompressSync } from "node:zlib";
import { between, seededRandom } from "../../../lib/base/random.ts";
import {
  MAX_BODY_BYTES,
  MAX_ENTRIES,
  MAX_TOTAL_BYTES,
} from "../../../lib/control/inspect/limits.ts";
import { controlledForward, DEFAULT } from "../../support/control.ts";
import { bytesOf, noise } from "../../support/data.ts";
import { test } from "../../support/scope.ts";
import { CLIENT, inspect, latin1, newInspector, post } from "../../support/inspector.ts";

test("it is off until asked for, sees open connections, and forgets when switched off", async (t) => {
  const { open, call, request } = await controlledForward(t);
  const [client, server] = await open();
  const exchange = async (path) => {
    const [question, answer] = [
      `GET ${path} HTTP/1.1\r\n\r\n`,
      "HTTP/1.1 404 No\r\nContent-Length: 2\r\n\r\nno",
    ];
    await client.send(question).then(() => server.expect(question));
    await server.send(answer).then(() => client.expect(answer));
  };
  await exchange("/unseen");
  assertEquals((await request("GET", `${DEFAULT}/traffic`)).status, 404);
  await call("PATCH", DEFAULT, { inspect: true });
  await call("POST", `${DEFAULT}/faults`, ["down:delay=50ms", "slice=3"]);
  await exchange("/seen");
  const [entry, other] = await call("GET", `${DEFAULT}/traffic`);
  assertEquals([entry.path, entry.status, other], ["/seen", 404, undefined]);
  assert(entry.milliseconds >= 50);
  assertEquals((await call("GET", `${DEFAULT}/traffic/${entry.id}`)).response.body.text, "no");
  for (const inspect of [false, true]) await call("PATCH", DEFAULT, { inspect });
  assertEquals(await call("GET", `${DEFAULT}/traffic`), []);
});

Deno.test("replies find their requests, however the bytes are cut", () => {
  const replies = latin1(
    "HTTP/1.1 200 OK\r\nContent-Length: 9\r\n\r\n" + "HTTP/1.1 100 Continue\r\n\r\n" +
      "HTTP/1.1 201 Made\r\nTransfer-Encoding: chunked\r\n\r\n2\r\nab\r\n1\r\nc\r\n0\r\n\r\n" +
      "HTTP/1.1 500 Oh\r\n\r\nto the end",
  );
  const requests = `HEAD /a HTTP/1.1\r\n\r\n${post("body")}${"GET /c HTTP/1.1\r\n\r\n".repeat(2)}`;
  for (let seed = 0; seed < 50; seed++) {
    const [random, turns] = [seededRandom(seed), []];
    for (let at = 0; at < replies.length;) {
      turns.push(["down", replies.slice(at, at += between(random, 1, 60))]);
    }
    const seen = inspect(["up", requests], ...turns)
      .map((
        { method, status, response, problem },
      ) => [method, status, response?.body.text ?? problem]);
    assertEquals(seen, [
      ["HEAD", 200, ""],
      ["POST", 201, "abc"],
      ["GET", 500, "to the end"],
      ["GET", undefined, "closed with no reply"],
    ]);
  }
});

Deno.test("what is not HTTP, or is no longer, is shown as text or hex", () => {
  const upgrade = "Connection: upgrade\r\nUpgrade: other\r\n\r\n";
  const [handshake, frame, text] = inspect(
    ["up", `GET / HTTP/1.1\r\n${upgrade}`],
    ["down", `HTTP/1.1 101 Go\r\n${upgrade}\x81\x02hi`],
    ["up", "PI"],
    ["up", "NG\x1b[2J\r\n"],
  );
  assertEquals([handshake.status, frame.data.text, text.data.text], [
    101,
    undefined,
    "PING\\x1b[2J\n",
  ]);
  assertMatch(frame.data.hex, /^0000 {2}81 02 68 69 +\.\.hi$/);
});

const replyOf = (headers, body) =>
  inspect(["up", post("")], [
    "down",
    concat([latin1(`HTTP/1.1 200 OK\r\n${headers}\r\n\r\n`), body]),
  ])[0].response;

Deno.test("a packed body is unpacked whole, or up to the limit", () => {
  const body = noise(200_000).toHex();
  const packers = {
    gzip: gzipSync,
    deflate: deflateRawSync,
    zstd: zstdCompressSync,
    br: (text) => brotliCompressSync(text, { params: { 1: 1 } }),
  };
  for (const [name, pack] of Object.entries(packers)) {
    const { text, truncated } = replyOf(`Content-Encoding: ${name}`, pack(body)).body;
    assert(text === body && !truncated, name);
  }
  const { text, truncated } =
    replyOf("Content-Encoding: gzip", gzipSync("x".repeat(3 * MAX_BODY_BYTES))).body;
  assert(truncated && text.length > MAX_BODY_BYTES / 4 && text.length <= MAX_BODY_BYTES);
});

Deno.test("UTF-8 headers, declared charsets and a stray control character are readable", () => {
  const { headers, body } = replyOf("X-Name: Zo\xc3\xab\r\nX-Old: Zo\xeb", bytesOf("ding\x07"));
  assertEquals([headers[0][1], headers[1][1], body.text], ["Zoë", "Zoë", "ding\\x07"]);
  const wide = [...'{"password":"hunter2","é":1}'].join("\0") + "\0";
  const cases = [["iso-8859-1", "caf\xe9", "café"], ["shift_jis", "\x93\xfa", "日"], [
    "utf-16le",
    wide,
    '{"password":"***","é":1}',
  ], ["unknown", "ok", "ok"]];
  for (const [charset, sent, shown] of cases) {
    assertEquals(
      replyOf(`Content-Type: text/plain; charset=${charset}`, latin1(sent)).body.text,
      shown,
    );
  }
});

Deno.test("it keeps a bounded amount of anything", () => {
  const turns = Array.from({ length: 3 * MAX_ENTRIES }, (_, at) => [
    at % 2 ? "up" : "down",
    at % 3 ? noise(90, at) : post("x".repeat(90)),
  ]);
  const kept = inspect(...turns);
  assertEquals(kept.length, MAX_ENTRIES);
  assert(kept.every((entry) => JSON.stringify(entry).length < 30_000));
  assertEquals(inspect(["up", post("").repeat(2 * MAX_ENTRIES)]).length, MAX_ENTRIES);

  // Replies that never end, on many connections, are what could outgrow the total.
  const [inspector, endless] = [newInspector(), []];
  const megabyte = new Uint8Array(1 << 20);
  for (let count = 0; count < 12; count++) {
    const follower = inspector.watch(CLIENT);
    follower.see("up", latin1(post("")));
    follower.see("down", latin1("HTTP/1.1 200 OK\r\n\r\n"));
    endless.push(follower);
  }
  for (let round = 0; round < 10; round++) for (const each of endless) each.see("down", megabyte);
  const sizes = endless.map(({ latest }) => latest.exchange.reply.content.kept);
  assertEquals(Math.max(...sizes), MAX_BODY_BYTES);
  assert(sizes.reduce((sum, size) => sum + size) <= MAX_TOTAL_BYTES);
  inspector.close();
});

Deno.test("WebSocket messages are unmasked, and stand under their request", () => {
  const upgrade = "Connection: upgrade\r\nUpgrade: websocket\r\n\r\n";
  const entries = inspect(
    ["up", `GET /live HTTP/1.1\r\n${upgrade}`],
    ["down", `HTTP/1.1 101 Go\r\n${upgrade}${"\x81\x01x".repeat(2 * MAX_ENTRIES)}`],
    ["up", "\x81\x82\x01\x01\x01\x01ih"],
    ["down", `\x81\x13{"token":"hunter2"}`],
  );
  const [{ path, messages, inside }] = entries;
  assertEquals([entries.length, path, messages, inside.length], [
    1,
    "/live",
    2 * MAX_ENTRIES + 2,
    MAX_ENTRIES,
  ]);
  assertEquals(inside.slice(-2).map(({ direction, title }) => [direction, title]), [["up", "hi"], [
    "down",
    '{"token":"***"}',
  ]]);
});
