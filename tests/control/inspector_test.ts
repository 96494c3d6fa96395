import { assert, assertEquals, assertMatch } from "@std/assert";
import { concat } from "@std/bytes/concat";
import { brotliCompressSync, gzipSync } from "node:zlib";
import { between, seededRandom } from "../../lib/base/random.ts";
import { Inspector, MAX_ENTRIES } from "../../lib/control/inspect/inspector.ts";
import { controlledForward, DEFAULT } from "../support/control.ts";
import { bytesOf, noise } from "../support/data.ts";
import { test } from "../support/scope.ts";

const latin1 = (text) => Uint8Array.from(text, (each) => each.charCodeAt(0));

/** Each turn is a direction and what was sent. */
function inspect(...turns) {
  const inspector = new Inspector();
  const watcher = inspector.watch(1);
  for (const [direction, data] of turns) {
    watcher.see(direction, typeof data === "string" ? latin1(data) : data);
  }
  return inspector.list().reverse().map(({ id }) => inspector.detail(id));
}

const post = (body, headers = "") =>
  `POST / HTTP/1.1\r\n${headers}Content-Length: ${body.length}\r\n\r\n${body}`;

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
    const seen = inspect(["up", requests], ...turns, ["down"])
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
  const upgrade = "Connection: upgrade\r\nUpgrade: websocket\r\n\r\n";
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

Deno.test("a packed body is unpacked as far as it is kept", () => {
  const body = noise(20_000).toHex();
  for (const [name, pack] of [["gzip", gzipSync], ["br", brotliCompressSync]]) {
    const head = bytesOf(`HTTP/1.1 200 OK\r\nContent-Encoding: ${name}\r\n\r\n`);
    const [{ response }] = inspect(["up", post("")], ["down", concat([head, pack(body)])]);
    assertEquals([response.body.text, response.body.truncated], [body.slice(0, 4096), true], name);
  }
});

Deno.test("it keeps a bounded amount of anything", () => {
  const turns = Array.from({ length: 300 }, (_, at) => [
    at % 2 ? "up" : "down",
    at % 3 ? noise(9_000, at) : post("x".repeat(9_000)),
  ]);
  const kept = inspect(...turns);
  assertEquals(kept.length, MAX_ENTRIES);
  assert(kept.every((entry) => JSON.stringify(entry).length < 30_000));
  assertEquals(inspect(["up", post("").repeat(1_000)]).at(-1).direction, "up");
});

Deno.test("logins are masked, in text and in hex", () => {
  const sent = [
    post("", "Authorization: Bearer hunter2\r\n"),
    post(
      "",
      "cookie: id=hunter2\r\nX-Api-Key: hunter2\r\nReferer: http://me:hunter2@h/?token=hunter2\r\n",
    ),
    "GET /?a=1&access_token=hunter2&code=hunter2 HTTP/1.1\r\n\r\n",
    post("user=me&password=hunter2"),
    post('{"user": "me", "newPassword": "a\\"hunter2", "client_secret":"hunter2'),
    post('--b\r\nContent-Disposition: form-data; name="password"\r\n\r\nhunter2\r\n--b--'),
    post('{"tokens": ["a", "hunter2"]}'),
    post(JSON.stringify({ body: JSON.stringify({ password: 'a"hunter2' }) })),
    post(JSON.stringify({ query: 'mutation { login(password: "hunter2") }' })),
    post("<login><password>hunter2</password></login>"),
    "GET / HTTP/1.1\r\nbad header\r\nAuthorization: Basic hunter2\r\n\r\n",
    "*3\r\n$4\r\nauth\r\n$2\r\nme\r\n$7\r\nhunter2\r\n",
    "*5\r\n$5\r\nHELLO\r\n$1\r\n3\r\n$4\r\nAUTH\r\n$2\r\nme\r\n$7\r\nhunter2\r\n",
    ...[
      "AUTH hunter2\r\n",
      "PASS hunter2\r\n",
      "a1 LOGIN me hunter2\r\n",
      'CONNECT {"pass":"hunter2"}',
    ],
    "p\0\0\0\x0chunter2\0",
    "\x10\x1b\0\x04MQTT\x04\xc2\0\x3c\0\0\0\x02me\0\x07hunter2",
    `\x2b\0\0\x01\x8d\xa6\xff\x19\0\0\0\x01\x21${"\0".repeat(23)}me\0\x07hunter2`,
    "\x01\0\0\x05PLAIN\0\0\0\x0b\0me\0hunter2",
  ];
  for (const text of sent) {
    const shown = JSON.stringify(inspect(["up", text]));
    assert(shown.includes("**") && !/hunter|75 6e 74|74 65 72 32/.test(shown), shown);
  }
  const [{ request, response }] = inspect(
    ["up", post('{"author":"me"}', "Accept: */*\r\n")],
    ["down", "HTTP/1.1 204 OK\r\nSet-Cookie: id=hunter2\r\n\r\n"],
  );
  assertEquals([request.body.text, request.headers[0][1]], ['{"author":"me"}', "*/*"]);
  assertEquals(response.headers, [["Set-Cookie", "***"]]);
});
