// `netrex check` on redirects, JSON, headers, compression and socket files.
import { assert, assertEquals, assertMatch, assertNotMatch } from "@std/assert";
import { concat } from "@std/bytes/concat";
import zlib from "node:zlib";
import { certificate } from "../../support/certificates.ts";
import { fails, passes, readRequest, responder, resultsOf } from "../../support/checks.ts";
import { bytesOf } from "../../support/data.ts";
import { type Scope, test } from "../../support/scope.ts";
import { nginxServer } from "../../support/services.ts";

/** Answers each request with a status line and headers, and keeps the requests. */
function site(t: Scope, answer: (path: string, request: string) => string) {
  const requests: string[] = [];
  const { address } = t.listen().serve(async (socket) => {
    const request = await readRequest(socket);
    requests.push(request);
    await socket.end(`HTTP/1.1 ${answer(request.split(" ")[1], request)}\r\n\r\n`);
  });
  return { address, url: `http://${address}`, requests };
}

const withBody = (t: Scope, body: string | Uint8Array, headers = "") => {
  const bytes = typeof body === "string" ? bytesOf(body) : body;
  const head = `HTTP/1.1 200 OK\r\n${headers}Content-Length: ${bytes.length}\r\n\r\n`;
  return `http://${responder(t, concat([bytesOf(head), bytes])).address}`;
};

test("a redirect shows where it leads, and --follow judges what is there", {
  needs: ["nginx", "openssl"],
}, async (t) => {
  const [port, secure, dead, { cert, key }] = [
    t.freePort(),
    t.freePort(),
    t.freePort(),
    certificate(t),
  ];
  const server = nginxServer(
    t,
    `error_log stderr info;
     server { listen 127.0.0.1:${port}; listen unix:${t.path("web")}; absolute_redirect off; root ${
      t.path("")
    };
       listen 127.0.0.1:${secure} ssl; ssl_certificate ${cert}; ssl_certificate_key ${key};
       location = /dead { return 302 http://127.0.0.1:${dead}/?token=hunter2; }
       location = /broken { return 301 /down; }
       location = /down { return 503; }
       location = /secure { return 308 https://localhost:${secure}/up; }
       location = /moved { return 307 /up; }
       location = /up { return 200 '$scheme $host'; } }`,
  );
  const url = `http://127.0.0.1:${port}`;
  await passes(
    t,
    `--wait 30 ${url}/dead`,
    RegExp(`got 302 .*, redirects to http://127.0.0.1:${dead}/\\?token=\\*\\*\\* `),
  );
  await fails(
    t,
    `${url}/moved --expect localhost`,
    /redirects to \/up: expected .*--follow goes there/,
  );
  await fails(
    t,
    `${url}/dead ${url}/broken --follow`,
    /redirected to http:.*\*\*\*: connection refused.*\n.*redirected to \/down: got 503/,
  );
  await passes(
    t,
    `${url}/secure --follow --ca ${cert} --expect ^https`,
    /redirected to https:.*got 200.*TLSv1/,
  );
  await fails(t, `${url}/secure --follow`, /self-signed/);
  const socket = `--unix-socket ${t.path("web")}`;
  await passes(
    t,
    `http://docker/moved ${socket} --follow --expect http.docker`,
    /docker\/moved \(unix:/,
  );
  await passes(t, `http+unix://${encodeURIComponent(t.path("web"))}/up`);
  await fails(t, `http://docker/up ${socket}-missing`, /no such file/);

  t.file("page", "x".repeat(100_000));
  const before = server.stderr.length;
  await passes(t, `${url}/page --count 300`);
  assertEquals(server.stderr.slice(before), "");
});

test("--follow names a loop, stops at its limit, and leaves HTTP for nothing", async (t) => {
  const { url } = site(
    t,
    (path) =>
      `302 Found\r\nLocation: ${
        { "/a": "b", "/b": "/a#x", "/file": "file:///etc/passwd" }[path] ?? `${path}1`
      }`,
  );
  const results = await resultsOf(t, `${url}/a ${url}/1 ${url}/file --follow`);
  assertEquals(results.map(({ ok, detail }) => ok || detail), [
    "the redirects form a loop, back to /a",
    `more than 20 redirects, the last to /${"1".repeat(22)}`,
    "redirected to file:///etc/passwd, which is no HTTP URL",
  ]);
});

test("--follow keeps cookies, and sends no login or header of -H to another origin", async (t) => {
  const cookies = [
    "sid=1; Path=/; Expires=Fri, 01 Jan 2100 00:00:00 GMT",
    "b=2; Path=/other",
    "c=3; Domain=other.test",
    "d=4; Max-Age=0",
  ];
  const home = site(
    t,
    (path, request) =>
      path === "/login"
        ? `307 Again\r\nLocation: http://localhost:${away.address.split(":")[1]}/${
          cookies.map((each) => `\r\nSet-Cookie: ${each}`).join("")
        }`
        : request.includes("sid=1")
        ? "200 OK"
        : "307 Log in\r\nLocation: /login",
  );
  const away: { address: string; requests: string[] } = site(
    t,
    () => `303 Back\r\nLocation: ${home.url}/`,
  );
  const headers = ["X-Tenant: hunter2", "Cookie: own=hunter3", "Accept: text/html"].flatMap((
    each,
  ) => ["-H", each]);
  await passes(
    t,
    [`http://me:hunter4@${home.address}/`, "--follow", "--send", "data", ...headers],
    /redirected to \/, got 200/,
  );
  assertMatch(away.requests[0], /^POST .*Accept: text\/html.*\r\n\r\ndata$/s);
  assertNotMatch(away.requests[0], /hunter|cookie|authorization/i);
  assertMatch(
    home.requests[2],
    /^GET \/ .*Authorization: Basic.*X-Tenant: hunter2.*Cookie: own=hunter3; sid=1\r\n\r\n$/s,
  );
});

test("--expect-json finds a value by its path, and a failure shows what was there", async (t) => {
  const document =
    '\ufeff{"parts":[{"status":"UP","size":1.0}],"a.b":null,"id":9007199254740993,"ok":"true","token":"hunter2"}';
  const url = withBody(t, document);
  const each = (...wanted: string[]) => wanted.flatMap((text) => ["--expect-json", text]);
  await passes(t, [
    url,
    "--expect",
    "parts",
    ...each(
      "parts.0.status=UP",
      '$.parts[0].status == "UP"',
      "parts.0.size=1",
      "a\\.b=null",
      "id=9007199254740993",
      "ok=true",
      "parts",
    ),
  ]);
  const cases = {
    "parts.0.status=DOWN": 'expected parts.0.status=DOWN and got "UP"',
    "parts.1.status=UP":
      'expected parts.1.status=UP, but parts has no 1: it is [{"status":"UP","size":1}]',
    "id=9007199254740992": 'expected id=9007199254740992 and got "9007199254740993"',
    "token=hunter3": "expected token=*** and got another value",
    "parts.0.constructor":
      'expected parts.0.constructor, but parts.0 has no constructor: it is {"status":"UP","size":1}',
  };
  await Promise.all(
    Object.entries(cases).map(async ([wanted, detail]) => {
      assertEquals((await resultsOf(t, [url, ...each(wanted)]))[0].detail, detail);
    }),
  );
  const others = [
    withBody(t, "<html>"),
    withBody(t, `"${"x".repeat(1 << 20)}"`),
    withBody(t, `${"[".repeat(1e5)}${"]".repeat(1e5)}`),
  ];
  await fails(
    t,
    [...others, ...each("a=1")],
    /expected JSON and got "<html>".*\n.*larger than the 1 MiB.*\nFAIL/,
  );
});

test("--expect-header matches each header, and shows what was there", async (t) => {
  const url = withBody(t, "", "X-Version: 2.1 é\r\nSet-Cookie: sid=hunter2\r\n");
  await passes(t, [
    url,
    "--expect-header",
    "x-version: ^2\\.\\d é",
    "--expect-header",
    "Set-Cookie",
  ]);
  await fails(
    t,
    [url, "--expect-header", "X-Version: ^3"],
    /expected X-Version: \/\^3\/ and got "2.1 é"/,
  );
  await fails(
    t,
    `${url} --expect-header Set-Cookie:nothing`,
    /expected Set-Cookie: \*\*\* and got another value/,
  );
  await fails(
    t,
    `${url} --expect-header ETag`,
    /expected ETag, but its headers are x-version, set-cookie, content-length/,
  );
});

test("a compressed body is unpacked, but only so far", async (t) => {
  const json = '{"status":"UP"}';
  const packed = (coding: string, body: Uint8Array) =>
    withBody(t, body, `Content-Encoding: ${coding}\r\n`);
  const urls = [
    packed("gzip", zlib.gzipSync(json)),
    packed("deflate", zlib.deflateSync(json)),
    packed("deflate", zlib.deflateRawSync(json)),
    packed("BR", zlib.brotliCompressSync(json)),
    packed("zstd", zlib.zstdCompressSync(json)),
    packed("gzip, br", zlib.brotliCompressSync(zlib.gzipSync(json))),
  ];
  await passes(t, [...urls, "--expect-json", "status=UP"]);
  await passes(t, [...urls, "--expect", "UP"]);
  // 64 GiB, if it were all unpacked.
  const member = zlib.gzipSync(new Uint8Array(16 << 20));
  const bomb = packed("gzip, gzip", zlib.gzipSync(concat(Array(4096).fill(member)), { level: 1 }));
  const bad = [bomb, packed("gzip", bytesOf("plain text")), packed("compress", bytesOf("x"))];
  await fails(
    t,
    [...bad, "--expect", "UP"],
    /only the first 1 MiB.*\n.*not valid gzip.*\n.*cannot read a body in compress/,
  );
});

test("a request and a WebSocket upgrade both accept anything, unless -H says otherwise", async (t) => {
  const { address, requests } = site(t, () => "404 Not Found");
  await fails(t, `http://${address} ws://${address}`, /404.*\n.*404/);
  await fails(t, `http://${address} ws://${address} -H accept:a/b`, /404.*\n.*404/);
  assertEquals(requests.map((request) => request.match(/^accept: .*/gim)), [
    ["Accept: */*"],
    ["Accept: */*"],
    ["accept: a/b"],
    ["accept: a/b"],
  ]);
});

test("--stable asks again and again where no connection stays open", async (t) => {
  const { url, requests } = site(t, () => requests.length === 2 ? "503 Restarting" : "200 OK");
  const { stderr } = await passes(
    t,
    `--wait 50 --stable 300ms ${url}`,
    /stayed ready 300ms .*2 tries/,
  );
  assertMatch(stderr, /passed, but .* later: got 503/);
  assert(requests.length >= 4);
  await passes(
    t,
    `--stable 100ms ${t.udp().echo().address} dns://localhost file:${t.path("")}`,
    /^(ok .*stayed ready.*\n){3}$/,
  );
});

test("300 checks over TLS, HTTP/2 and WebSocket leave no error in a server's log", {
  needs: ["nginx", "openssl", "/usr/lib/python3/dist-packages/websockets"],
  slow: true,
}, async (t) => {
  const [secure, plain, { cert, key }] = [t.freePort(), t.freePort(), certificate(t)];
  const web = nginxServer(
    t,
    `error_log stderr warn;
    server { listen 127.0.0.1:${secure} ssl http2; listen 127.0.0.1:${plain} http2;
      ssl_certificate ${cert}; ssl_certificate_key ${key}; location / { return 200 fine; } }`,
  );
  const chat = t.spawn([
    "/usr/bin/python3",
    "-uc",
    `
import asyncio, logging, websockets
logging.basicConfig(level=logging.WARNING)
async def echo(socket):
    async for message in socket: await socket.send(message)
async def main():
    async with websockets.serve(echo, "127.0.0.1", 0) as server:
        print(next(iter(server.sockets)).getsockname()[1])
        await asyncio.Future()
asyncio.run(main())`,
  ]);
  const [, port] = await chat.prints(/(\d+)\n/);
  const targets = ["tls", "https", "h2"].map((scheme) => `${scheme}://localhost:${secure}`).join(
    " ",
  );
  await passes(
    t,
    `--wait 30 --count 300 ${targets} h2c://127.0.0.1:${plain} ws://127.0.0.1:${port} --ca ${cert}`,
  );
  assertEquals([web.stderr, chat.stderr], ["", ""]);
});

test("a cookie that a page repeats is not shown", async (t) => {
  const { address } = t.listen().serve(async (socket) => {
    const known = (await readRequest(socket)).includes("sid=");
    await socket.end(
      known
        ? "HTTP/1.1 200 OK\r\n\r\nhello hunter2hunter2"
        : "HTTP/1.1 302 Found\r\nLocation: /a\r\nSet-Cookie: sid=hunter2hunter2\r\n\r\n",
    );
  });
  await fails(t, `http://${address} --follow --expect ready`, /got "hello \*\*\*"/);
});
