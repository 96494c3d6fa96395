import { assert, assertEquals, assertMatch, assertNotMatch } from "@std/assert";
import { certificate } from "../../support/certificates.ts";
import { assertSameBytes, bytesOf, noise, textOf } from "../../support/data.ts";
import { type Scope, test } from "../../support/scope.ts";
import type { Socket } from "../../support/sockets.ts";

const curl = { needs: ["curl"] };
const PAGE = "HTTP/1.1 200 OK\r\nContent-Length: 5\r\n\r\nhello";
/** curl's ways through a proxy. */
const WAYS = {
  CONNECT: ["http", "--proxytunnel"],
  "a plain request": ["http"],
  "SOCKS5 with an address": ["socks5", "-4"],
  "SOCKS5 with a name": ["socks5h"],
};

async function headFrom(socket: Socket) {
  let head = "";
  while (!head.endsWith("\r\n\r\n")) head += String.fromCharCode((await socket.read(1))[0]);
  return head;
}

function site(t: Scope) {
  const requests: string[] = [];
  const { port } = t.listen().serve(async (socket) => {
    requests.push(await headFrom(socket));
    await socket.end(PAGE);
  });
  return { port, requests, url: `http://localhost:${port}/page?q=1` };
}

function fetchBy(t: Scope, [scheme, ...flags]: string[], proxy: string, url: string) {
  return t.spawn(["curl", "-qsSf", "--noproxy", "", "-x", `${scheme}://${proxy}`, ...flags, url])
    .exit();
}

test("curl gets through in every way, on a port that is loopback only", curl, async (t) => {
  const { url, requests } = site(t);
  const [proxy, port] = await t.start("proxy -l 0");
  const baseline = proxy.baseline();
  for (const way of Object.values(WAYS)) {
    assertEquals((await fetchBy(t, way, `127.0.0.1:${port}`, url)).stdout, "hello");
    assertMatch(requests.pop()!, /^GET \/page\?q=1 HTTP\/1.1\r\nHost: localhost:\d+\r\n/);
  }
  await proxy.says(/^Request from 127.0.0.1:\d+ for localhost:\d+$/);
  assertNotMatch(proxy.stderr, /Listening on (?!127\.0\.0\.1|\[::1\])|warning/);
  await proxy.returnsTo(baseline);
});

test("a login is demanded, and is neither shown, recorded nor passed on", curl, async (t) => {
  const { url, requests } = site(t);
  const logins = t.file("logins", "\ufeff# staff\r\n ann:first \r\n\r\nbob:s3cr:t-é\r\n");
  const recording = t.path("r.pcapng");
  const [proxy, port] = await t.start(`proxy -l 0 -v --login-file ${logins} --record ${recording}`);
  for (const [name, way] of Object.entries(WAYS)) {
    const as = (login: string) => fetchBy(t, way, `${login}127.0.0.1:${port}`, url);
    for (const login of ["", "bob:first@", "bob:s3cr@", "ann:@", "an:nfirst@"]) {
      // curl's codes for an HTTP error, and for a failed SOCKS handshake.
      assertEquals((await as(login)).code, way[0] === "http" ? 22 : 97, name);
    }
    assertEquals(requests, []);
    for (const login of ["ann:first@", "bob:s3cr%3At-%C3%A9@"]) {
      assertEquals((await as(login)).stdout, "hello", name);
      assertNotMatch(requests.pop()!, /proxy-/i);
    }
  }
  proxy.kill();
  await proxy.exit();
  const recorded = textOf(Deno.readFileSync(recording));
  assert(recorded.includes("GET /page?q=1") && recorded.includes("hello"));
  assertNotMatch(proxy.stderr + recorded, /first|s3cr|YW5uOm|Ym9iOn/);
  assertMatch(proxy.stderr, /warning: proxy handshake with \S+ failed: it gave no login/);
});

for (const scheme of ["http", "socks5"]) {
  test(`${scheme}: bulk data and a half-close pass, and refusals give their cause`, async (t) => {
    const server = t.listen().serve(async (socket) => socket.end(await socket.readAll()));
    const [dead, forbidden] = [t.freePort(), t.echoServer()];
    const [proxy, port] = await t.start(
      `proxy -l 0 --protocol ${scheme} --stats --permit 127.0.0.1:${server.port},${dead}`,
      { env: { NETREX_PROXY_LOGIN: "me:secret" } },
    );
    const baseline = proxy.baseline();
    const through = (target: string, input?: Uint8Array, kind = scheme) =>
      t.run(`-N -x ${kind}://me:secret@127.0.0.1:${port} ${target}`, { input: input ?? "" });
    assertSameBytes((await through(`localhost:${server.port}`, noise(5e6))).bytes, noise(5e6));
    assertMatch((await through(`127.0.0.1:${dead}`)).stderr, /502 Bad Gateway|connection refused/);
    assertMatch((await through(forbidden.address)).stderr, /403 Forbidden|rules do not allow/);
    await proxy.says(/request from \S+ failed: cannot connect to \S+: no --permit covers it/);
    const other = await through(server.address, undefined, scheme === "http" ? "socks5" : "http");
    assertEquals(other.code, 1);
    await proxy.says(/it does not speak (HTTP|SOCKS5): it began/);
    await proxy.returnsTo(baseline);
    proxy.kill();
    assertMatch((await proxy.exit()).stderr, /Total in 10000000 B/);
  });
}

test("data sent with the request arrives, and faults spare the handshake", async (t) => {
  const { port: target } = t.echoServer();
  const [, port] = await t.start("proxy -l 0 --fault down:reset=4B");
  const socks = [5, 1, 0, 5, 1, 0, 1, 127, 0, 0, 1, target >> 8, target & 255];
  const openings: [Uint8Array, RegExp][] = [
    [bytesOf(`CONNECT 127.0.0.1:${target} HTTP/1.0\n\nearly`), /^HTTP\/1.1 200 .*\r\n\r\nearl$/],
    [Uint8Array.of(...socks, ...bytesOf("early")), /^.\0.\0\0[^]{7}earl$/],
  ];
  for (const [opening, reply] of openings) {
    const client = await t.connect(port);
    await client.send(opening);
    const { bytes, reset } = await client.drain();
    assertMatch(String.fromCharCode(...bytes), reply);
    assert(reset);
  }
});

test("a plain request reaches its target alone, without what was for the proxy", async (t) => {
  const server = t.listen();
  const [, port] = await t.start("proxy -l 0");
  const next = "GET http://localhost/ HTTP/1.1\r\nProxy-Authorization: Basic eDp5\r\n\r\n";
  const bodies = [
    ["Content-Length: 4", "body"],
    ["Transfer-Encoding: chunked", "4;x=y\r\nbody\r\n0\r\nSum: 1\r\n\r\n"],
  ];
  for (const [framing, body] of bodies) {
    const client = await t.connect(port);
    await client.send(
      `POST http://${server.address}?a HTTP/1.1\r\nHost: other\r\nX-Hop: 1\r\nX-Name: é\r\n\tz\r\n` +
        `Connection: x-hop, content-length\r\nProxy-Connection: keep-alive\r\n` +
        `${framing}\r\n\r\n${body}${next}`,
    );
    assertEquals(
      await (await server.accept()).text(),
      `POST /?a HTTP/1.1\r\nHost: ${server.address}\r\nX-Name: é z\r\n${framing}\r\n` +
        `Connection: close\r\n\r\n${body}`,
    );
  }
});

test("bad requests get an answer, and a silent client holds up nobody", async (t) => {
  const echo = t.echoServer();
  const [, port] = await t.start("proxy -l 0 -m 1 --permit 127.0.0.1");
  await t.connect(port);
  const get = `GET http://${echo.address}/ HTTP/1.1\r\n`;
  for (
    const [request, cause] of [
      ["GET / HTTP/1.1\r\n", "this is a proxy"],
      ["GET\r\n", "it began with"],
      ["CONNECT localhost:80\r\n", "request line is garbled"],
      ["CONNECT localhost HTTP/1.1\r\n", "no host and port"],
      ["CONNECT *:80 HTTP/1.1\r\n", "no host and port"],
      ["CONNECT localhost:99999 HTTP/1.1\r\n", "no host and port"],
      [`${get}Content-Length: 1\r\nContent-Length: 2\r\n`, "length of the request's body"],
      [`${get}Content-Length: 1\r\nTransfer-Encoding: chunked\r\n`, "length of the request's body"],
      [`${get}Content-Length : 1\r\n`, "garbled"],
    ]
  ) {
    const client = await t.connect(port);
    await client.send(`${request}\r\n`);
    assertMatch(await client.text(), new RegExp(`^HTTP/1.1 400 [^]*${cause}`));
  }
  const replyTo = async (...bytes: number[]) => {
    const client = await t.connect(port);
    await client.end(Uint8Array.from(bytes));
    return [...await client.readAll()];
  };
  const udp = [5, 3, 0, 1, 127, 0, 0, 1, echo.port >> 8, echo.port & 255];
  assertEquals((await replyTo(5, 1, 0, ...udp)).slice(2, 4), [5, 7]);
  assertEquals((await replyTo(5, 1, 0, 5, 1, 0, 9)).slice(2, 4), [5, 8]);
  assertEquals(await replyTo(5, 1, 1), [5, 255]);
  assertEquals((await replyTo(4, 1, ...udp.slice(-2), 127, 0, 0, 1, 0)).slice(0, 2), [0, 91]);
  assertEquals((await t.run(`-Nx 127.0.0.1:${port} ${echo.address}`, { input: "a" })).stdout, "a");
});

test("--allow keeps clients out, and a proxy that is open to all says so", async (t) => {
  const [closed, port] = await t.start("proxy -l *:0 --allow 192.0.2.0/24");
  assertEquals((await t.run(`-x 127.0.0.1:${port} ${t.echoServer().address}`)).code, 1);
  await closed.says(/refused 127.0.0.1:\d+: denied by --allow/);
  assertNotMatch(closed.stderr, /can connect anywhere/);
  await t.netrex("proxy -l *:0").says(/warning: whoever reaches \S+ can connect anywhere/);
});

test("it serves inside TLS", { needs: ["curl", "openssl"] }, async (t) => {
  const { cert, key } = certificate(t);
  const [, port] = await t.start(`proxy -l tls://0 --cert ${cert} --key ${key}`);
  const way = ["https", "--proxy-cacert", cert, "--proxytunnel"];
  assertEquals((await fetchBy(t, way, `localhost:${port}`, site(t).url)).stdout, "hello");
});

test("mistakes are refused before anything listens", async (t) => {
  const mistakes: [string, RegExp, Record<string, string>?][] = [
    ["proxy", /after -l, as in: netrex proxy -l 1080/],
    ["proxy -l udp://0", /needs a byte stream/],
    ["proxy -l 0 --permit http://a", /write HOST\[:PORTS\]/],
    [`proxy -l 0 --login-file ${t.file("a", "me:x\nhunter2")}`, /line 2 of \S+ is not USER:PASS/],
    ["proxy -l 0", /NETREX_PROXY_LOGIN holds no USER:PASSWORD/, { NETREX_PROXY_LOGIN: "" }],
    // The name is still a host's where a port follows it.
    ["proxy 1080 -n", /forbids looking up 'proxy'/],
  ];
  for (const [args, message, env] of mistakes) {
    const { code, stderr } = await t.run(args, { env });
    assertEquals(code, 2, args);
    assertMatch(stderr, message);
    assertNotMatch(stderr, /hunter2/);
  }
});
