import { assert, assertEquals, assertMatch } from "@std/assert";
import { gunzipSync } from "node:zlib";
import { Decoder } from "../../../lib/protocols/decoder.ts";
import { latin1 } from "../../../lib/protocols/text.ts";
import { bytesOf } from "../../support/data.ts";
import { decodeEveryWay, lineOf, linesOf, overhear, play } from "../../support/decoding.ts";
import { NEEDS_WEBSOCKETS, python } from "../../support/peers.ts";
import { test } from "../../support/scope.ts";
import { nginxServer } from "../../support/services.ts";

const get = (path: string) => `GET ${path} HTTP/1.1\r\nHost: a\r\n\r\n`;
const OK = "HTTP/1.1 200 OK\r\nContent-Length: 2\r\n\r\nok";
const contentOf = ({ content }) => content && latin1(content.bytes());

Deno.test("pipelined requests each get their own bytes and their own reply", () => {
  const requests = [
    "POST /orders?x=\xc3\xa9 HTTP/1.1\r\nTransfer-Encoding: chunked\r\nExpect: 100-continue\r\n\r\n" +
    "3;a=b\r\nGET\r\n2\r\n /\r\n0\r\nT: 1\r\n\r\n",
    "HEAD / HTTP/1.1\r\n\r\n",
    "QUERY /q HTTP/1.1\nContent-Length: 3\nA: 1\n 2\n\nabc",
    get("/last"),
  ];
  const replies = [
    "HTTP/1.1 201 Created\r\nTransfer-Encoding: chunked\r\n\r\n1\r\na\r\n1\r\nb\r\n0\r\n\r\n",
    "HTTP/1.1 200 OK\r\nContent-Length: 99\r\n\r\n",
    "HTTP/1.1 304\nContent-Length: 99\nno colon\n\n",
    "HTTP/1.0 500 Oops\r\n\r\nto the end",
  ];
  const found = decodeEveryWay([
    ["up", requests.join("")],
    ["down", `HTTP/1.1 100 Continue\r\n\r\n${replies.join("")}`],
  ]);
  assertEquals(found.map(lineOf), [
    "request POST /orders?x=é -> 201",
    "request HEAD / -> 200",
    "request QUERY /q -> 304",
    "request GET /last -> 500",
  ]);
  assertEquals([found.map(({ up }) => up), found.map(({ down }) => down)], [requests, replies]);
  assertEquals(
    found.map(({ exchange }) => [contentOf(exchange.request), contentOf(exchange.reply)]),
    [["GET /", "ab"], ["", ""], ["abc", ""], ["", "to the end"]],
  );
  assert(found.every(({ exchange }) => exchange.request.isComplete && exchange.reply.isComplete));
});

Deno.test("a request that netrex answers awaits no reply, and is told whom it must follow", () => {
  const decoder = new Decoder();
  const [a, b, c, d] = decoder.read("up", bytesOf(["/a", "/b", "/c", "/d"].map(get).join("")))
    .map(({ exchange }) => exchange!);
  assertEquals([decoder.answered(a), decoder.answered(c)?.title], [undefined, b.title]);
  const replied = decoder.read("down", bytesOf(OK + OK)).map(({ exchange }) => exchange!.title);
  assertEquals(replied, [b.title, d.title]);
});

function frame(first: number, text: string, mask = "") {
  const payload = [...text].map((each, at) =>
    String.fromCharCode(each.charCodeAt(0) ^ (mask.charCodeAt(at % 4) || 0))
  );
  const length = text.length < 126 ? [text.length] : [126, text.length >> 8, text.length & 255];
  length[0] |= mask ? 0x80 : 0;
  return String.fromCharCode(first, ...length) + mask + payload.join("");
}

Deno.test("WebSocket messages come unmasked and inflated, under their request", () => {
  const upgrade = "Connection: Upgrade\r\nUpgrade: websocket\r\n\r\n";
  const long = "x".repeat(130);
  const [opening, ...messages] = decodeEveryWay([
    ["up", `GET /chat HTTP/1.1\r\n${upgrade}`],
    ["down", `HTTP/1.1 101 Yes\r\n${upgrade}${frame(0x81, "welcome")}`],
    ["up", frame(0x89, "ping", "abcd") + frame(1, "hel", "abcd") + frame(0x80, "lo", "wxyz")],
    ["down", frame(0x8a, "ping") + frame(0x82, long)],
    // The second of RFC 7692's examples refers back to the first.
    [
      "up",
      frame(0xc1, "\xf2\x48\xcd\xc9\xc9\x07\0", "abcd") + frame(0xc1, "\xf2\0\x11\0\0", "abcd"),
    ],
    ["up", frame(0x81, "", "abcd") + frame(0x88, "\x03\xe8bye", "abcd")],
  ]).map(({ exchange }) => exchange);
  assertEquals(
    messages.map((
      { kind, title, request, reply },
    ) => [kind, title, request.type, contentOf(reply)]),
    [
      ["push", "welcome", undefined, "welcome"],
      ["request", "hello", "text", long],
      ["request", "Hello", "text", undefined],
      ["request", "Hello", "text", undefined],
      ["request", "", "text", undefined],
      ["request", "close 1000 bye", "close", undefined],
    ],
  );
  assert(messages.every(({ parent }) => parent === opening));
});

Deno.test("what is inside CONNECT is recognised anew", () => {
  const found = decodeEveryWay([
    ["up", "CONNECT a:80 HTTP/1.1\r\n\r\n"],
    ["down", "HTTP/1.1 200 OK\r\n\r\n"],
    ["up", get("/inner")],
    ["down", OK],
  ]);
  assertEquals(found.map(lineOf), ["request CONNECT a:80 -> 200", "request GET /inner -> 200"]);
});

Deno.test("HTTP that cannot be followed passes with one warning", () => {
  const cases = [
    ["GET / HTTP/1.1\r\nContent-Length: x\r\n\r\n", /length of its body is unclear/],
    [`GET / HTTP/1.1\r\nA: ${"a".repeat(70_000)}`, /larger than 64 KiB/],
    ["PRI * HTTP/2.0\r\n\r\nSM\r\n\r\n", /it is HTTP\/2/],
  ] as const;
  for (const [text, why] of cases) {
    const { found, warnings } = play([["up", text], ["down", OK], ["up", get("/")]]);
    assertEquals(found, []);
    assertMatch(warnings[0], why);
  }
});

test("curl and fetch are followed to nginx", { needs: ["curl", "nginx"] }, async (t) => {
  const serverPort = t.freePort();
  const page = "gzip on; gzip_types *; gzip_min_length 1; return 200 hello;";
  const sites = `location / { ${page} } location /gone { return 410; }`;
  nginxServer(t, `server { listen 127.0.0.1:${serverPort}; ${sites} }`);
  await t.untilListening(serverPort);
  const curled = await overhear(t, serverPort, (port) => {
    const [url, next] = [`http://127.0.0.1:${port}`, ["--next", "--noproxy", "*"]];
    const chunked = ["-H", "Transfer-Encoding: chunked", "-d", "a=1", `${url}/orders?x=1`];
    const rest = [...next, "-I", url, ...next, "--compressed", `${url}/gone`];
    return t.spawn(["curl", "--noproxy", "*", ...chunked, ...rest]).exit();
  });
  assertEquals(linesOf(curled), [
    "request POST /orders?x=1 -> 200",
    "request HEAD / -> 200",
    "request GET /gone -> 410",
  ]);
  assertEquals(contentOf(play(curled).found[0].exchange.request), "a=1");

  const fetched = await overhear(t, serverPort, async (port) => {
    using client = Deno.createHttpClient({ poolMaxIdlePerHost: 0 });
    await (await fetch(`http://127.0.0.1:${port}/é`, { client })).text();
  });
  assertEquals(linesOf(fetched), ["request GET /%C3%A9 -> 200"]);
  const zipped = play(fetched).found[0].exchange.reply.content!.bytes();
  assertEquals(gunzipSync(zipped).toString(), "hello");
});

test("Python's compressed WebSocket is followed", { needs: NEEDS_WEBSOCKETS }, async (t) => {
  const program = (body: string) =>
    python(t, `import asyncio, websockets\nasync def main():${body}\nasyncio.run(main())`);
  const [, serverPort] = await program(`
    async def echo(ws, *_):
        async for message in ws: await ws.send(message.upper())
    async with websockets.serve(echo, "127.0.0.1", 0) as server:
        print("port", server.sockets[0].getsockname()[1], flush=True)
        await asyncio.Future()`).prints(/port (\d+)\n/);
  const steps = await overhear(t, Number(serverPort), (port) =>
    program(`
    async with websockets.connect("ws://127.0.0.1:${port}") as ws:
        for message in ["good morning", ["good ", "morning", " again"]]:
            await ws.send(message)
            await ws.recv()`).exit());
  assertMatch(steps[1][1], /permessage-deflate/);
  assertEquals(
    decodeEveryWay(steps).slice(1, 3).map((
      { exchange },
    ) => [exchange.title, contentOf(exchange.reply)]),
    [["good morning", "GOOD MORNING"], ["good morning again", "GOOD MORNING AGAIN"]],
  );
});
