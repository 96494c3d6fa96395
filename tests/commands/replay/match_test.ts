// Replay by request, and recording a server that wants its own Host.
import { assertEquals, assertMatch, assertNotMatch } from "@std/assert";
import { gzipSync } from "node:zlib";
import { concat } from "../../../lib/base/bytes.ts";
import { connection, FIN, pcap, type Turn } from "../../support/captures.ts";
import { assertSameBytes, bytesOf, noise } from "../../support/data.ts";
import { type Scope, test } from "../../support/scope.ts";

const get = (path: string, more = "") => `GET ${path} HTTP/1.1\r\nHost: a\r\n${more}\r\n`;
const post = (path: string, body: string) =>
  `POST ${path} HTTP/1.1\r\nContent-Length: ${body.length}\r\n\r\n${body}`;
const ok = (body: string) => `HTTP/1.1 200 OK\r\nContent-Length: ${body.length}\r\n\r\n${body}`;
const pair = (request: string, reply: string | Uint8Array): Turn[] => [
  ["client", request],
  ["server", reply],
];
const fileOf = (t: Scope, ...all: Turn[][]) =>
  t.file(
    "web.pcap",
    pcap(all.flatMap((turns, at) => connection([...turns, ["server", FIN]], 40_000 + at))),
  );

function stopped(process) {
  process.kill();
  return process.exit();
}

async function ask(t: Scope, port: number, request: string) {
  const client = await t.connect(port);
  await client.end(request);
  return await client.text();
}

test("a server that wants its own Host is recorded, and replayed in any order", async (t) => {
  const large = noise(5 << 20);
  const server = Deno.serve({ hostname: "127.0.0.1", port: 0, onListen() {} }, (request) => {
    const { host, pathname } = new URL(request.url);
    if (host !== "api.test") return new Response(null, { status: 421 });
    if (pathname === "/old") return Response.redirect("https://api.test/a", 302);
    return new Response(pathname === "/large" ? large : `this is ${pathname}`);
  });
  t.own({ close: () => server.shutdown() });
  const file = t.path("api.pcapng");
  const [forward, recording] = await t.start(
    `forward 127.0.0.1:0 127.0.0.1:${server.addr.port} --host-header api.test --record ${file}`,
  );
  const visit = async (port: number, paths: string[]) => {
    using client = Deno.createHttpClient({});
    for (const path of paths) {
      const reply = await fetch(`http://127.0.0.1:${port}${path}`, { client });
      if (path === "/large") assertSameBytes(await reply.bytes(), large);
      else assertEquals(await reply.text(), `this is ${path.replace("old", "a")}`);
    }
  };
  await visit(recording, ["/a", "/b", "/large", "/c", "/old"]);
  assertEquals((await stopped(forward)).code, 0);

  const [replay, port] = await t.start(`replay ${file} -L 127.0.0.1:0 --match --verify`);
  await Promise.all([visit(port, ["/b", "/large", "/a"]), visit(port, ["/c", "/b", "/old"])]);
  assertEquals((await stopped(replay)).code, 0);
});

test("a reply is chosen by query, body and turn, and an unknown request names the nearest", async (t) => {
  const file = fileOf(
    t,
    [
      ...pair(get("/job") + get("/find?a=1&b=2"), ok("pending") + ok("found")),
      ...pair(post("/sum", '{"a":1,"b":2}'), ok("3")),
      ...pair(post("/sum", '{"a":2,"b":2}'), ok("4")),
      ...pair(post("/log", "at noon"), ok("logged")),
      ...pair(get("/job"), ok("done")),
      ...pair(get("/me?token=sesame"), ok("ann")),
    ],
    pair("EHLO\r\n", "250\r\n"),
  );
  const [replay, port] = await t.start(`replay ${file} -L 127.0.0.1:0 --match --verify`);
  await replay.says(/leaves out the rest of conversation 1: it is not HTTP/);
  const requests = [
    [post("/sum", '{ "b": 2, "a": 2 }'), "4"],
    [get("/job"), "pending"],
    [get("/find?b=2&a=1"), "found"],
    [post("/log", "at one"), "logged"],
    [get("/job"), "done"],
    [get("/job"), "done"],
  ];
  assertEquals(
    await ask(t, port, requests.map(([request]) => request).join("")),
    requests.map(([, body]) => ok(body)).join(""),
  );
  const refusals = [
    [get("/jobs"), /^HTTP\/1.1 501 [^]*GET \/jobs was not recorded; the nearest is GET \/job\n/],
    [post("/sum", "{}"), /^HTTP\/1.1 501 [^]*POST \/sum, but only with other bodies/],
    [get("/me?token=guess"), /^HTTP\/1.1 501 [^]*nearest is GET \/me\?token=\*/],
    ["hello\n", /^HTTP\/1.1 400 [^]*not HTTP\/1/],
  ] as const;
  for (const [request, reply] of refusals) assertMatch(await ask(t, port, request), reply);
  const { code, stderr } = await stopped(replay);
  assertEquals(code, 1);
  assertMatch(stderr, /GET \/jobs was not recorded/);
  assertNotMatch(stderr, /sesame|guess/);
});

test("a reply suits its client, and -l ends once all has been asked for", async (t) => {
  const packed = gzipSync("hello");
  const head =
    `HTTP/1.1 200 OK\r\nContent-Encoding: gzip\r\nContent-Length: ${packed.length}\r\n\r\n`;
  const file = fileOf(t, [
    ...pair(get("/cached", "If-None-Match: x\r\n"), "HTTP/1.1 304 Same\r\n\r\n"),
    ...pair(get("/cached"), ok("fresh")),
    ...pair(get("/packed"), concat([bytesOf(head), packed])),
    ...pair(
      get("/chunks"),
      "HTTP/1.1 200 OK\r\nTransfer-Encoding: chunked\r\n\r\n2\r\nhi\r\n0\r\n\r\n",
    ),
    ...pair(post("/up", "data"), "HTTP/1.1 200 OK\r\n\r\nto the end"),
  ]);
  const [replay, port] = await t.start(`replay ${file} -l 127.0.0.1:0 --match --verify`);
  const idle = await t.connect(port);
  assertEquals(await ask(t, port, get("/cached") + get("/packed")), ok("fresh") + ok("hello"));
  assertMatch(await ask(t, port, get("/packed", "Accept-Encoding: br, gzip\r\n")), /: gzip/);
  assertMatch(await ask(t, port, get("/cached", "If-None-Match: x\r\n")), /^HTTP\/1.1 304/);
  assertEquals(await ask(t, port, "GET /chunks HTTP/1.0\r\n\r\n"), ok("hi"));
  const client = await t.connect(port);
  await client.send("POST /up HTTP/1.1\r\nExpect: 100-continue\r\nContent-Length: 4\r\n\r\n");
  await client.expect("HTTP/1.1 100 Continue\r\n\r\n");
  await client.send("data");
  assertEquals([await client.text(), await idle.text()], ["HTTP/1.1 200 OK\r\n\r\nto the end", ""]);
  for (const socket of [client, idle]) socket.close();
  assertEquals((await replay.exit()).code, 0);
});

test("--match and --host-header say why they cannot work", async (t) => {
  const file = fileOf(t, pair("ping", "pong"));
  const cases = [
    [`replay ${file} -L 0 --match`, 1, /no HTTP\/1 request with a reply/],
    [`replay ${file} 127.0.0.1:1 --match`, 2, /--match plays the server/],
    [`replay ${file} -L udp://0 --match`, 2, /--match is for HTTP/],
    ["forward udp://0 udp://127.0.0.1:1 --host-header a", 2, /--host-header is for HTTP/],
    ["forward 0 127.0.0.1:1 127.0.0.1:2 --host-header rewrite", 2, /name the host/],
  ] as const;
  for (const [line, status, why] of cases) {
    const { code, stderr } = await t.run(line);
    assertMatch(stderr, why);
    assertEquals(code, status);
  }
});
