// Web apps by name, with the Host that they want and a login.
import { assert, assertEquals, assertMatch } from "@std/assert";
import { certificate } from "../../support/certificates.ts";
import { assertSameBytes, noise, textOf } from "../../support/data.ts";
import { get, mirror, readHead } from "../../support/relay.ts";
import { type Scope, test } from "../../support/scope.ts";
import type { Socket } from "../../support/sockets.ts";
import {
  publicPort,
  spawnExpose,
  startRelay,
  startTunnel,
  WITH_TOKEN,
} from "../../support/tunnel.ts";

const OK = "HTTP/1.1 200 OK\r\nContent-Length: 0\r\n\r\n";

async function readBody(socket: Socket) {
  return textOf(
    await socket.read(Number(/content-length: (\d+)/i.exec(await readHead(socket))![1])),
  );
}

async function webRelay(t: Scope, exposeArgs: string, relayArgs = "", env = {}) {
  const [relay, via] = await startRelay(t, `--http 0 --domain apps.test ${relayArgs}`);
  const expose = spawnExpose(t, exposeArgs, via, { env: { ...WITH_TOKEN.env, ...env } });
  const port = Number((await expose.says(/Exposed \S+ at http:\/\/\w+\.apps\.test:(\d+)$/))[1]);
  const ask = async (request: string) => {
    const visitor = await t.connect(port);
    await visitor.send(request);
    return visitor;
  };
  /** For a request after which the relay closes. */
  const page = async (request: string) => {
    const visitor = await ask(request);
    return await visitor.text().finally(() => visitor.close());
  };
  return { relay, via, expose, port, ask, page };
}

test("each request of a connection goes to the service of its own name", async (t) => {
  const [shop, blog, wiki] = ["shop", "blog", "wiki"].map((name) => mirror(t, name));
  const { relay, via, expose, ask } = await webRelay(
    t,
    `shop@${shop.address} blog@${blog.address}`,
  );
  await spawnExpose(t, `${wiki.address} --name Wiki`, via).says(/at http:\/\/wiki.apps.test:\d+$/);
  const baselines = [relay.baseline(), expose.baseline()];
  const hosts = [
    "shop.apps.test",
    "SHOP.apps.test.:80",
    "blog.apps.test",
    "wiki.apps.test",
    "shop.apps.test",
  ];
  const visitor = await ask(
    hosts.map((host) => get(host)).join("") + get("shop.apps.test", "", "http://blog.apps.test/x"),
  );
  for (const name of ["shop", "shop", "blog", "wiki", "shop"]) {
    assertMatch(await readBody(visitor), new RegExp(`^${name} GET / .*Host: ${name}`, "is"));
  }
  assertMatch(await readBody(visitor), /^blog GET \/x HTTP\/1.1\r\nHost: blog.apps.test\r\n/);
  assertEquals([shop, blog, wiki].map(({ seen }) => seen.length), [3, 2, 1]);
  await visitor.end();
  assertEquals(await visitor.text(), "");
  await relay.returnsTo(baselines[0]);
  await expose.returnsTo(baselines[1]);
  assert(!/failed/.test(relay.stderr + expose.stderr));

  const twin = await spawnExpose(t, `${wiki.address} --name shop`, via).exit();
  assertMatch(twin.stderr, /the name shop is taken by another tunnel\n$/);
});

test("a page says whether the name is unknown, the service dead or the client away", {
  needs: ["unix"],
}, async (t) => {
  const { page, expose, relay } = await webRelay(t, `${t.freePort()} --name shop`, "--hold 1m");
  assertMatch(
    await page(get("nope.apps.test")),
    /^HTTP\/1.1 404 .*No tunnel has the name nope.apps.test/s,
  );
  assertMatch(await page(get("shop.elsewhere.test")), /^HTTP\/1.1 404 /);
  assertMatch(
    await page(get("shop.apps.test")),
    /^HTTP\/1.1 502 .*text\/plain.*is up, but its service is not: connection refused/s,
  );
  expose.kill("SIGKILL");
  await relay.says(/lost the tunnel/);
  assertMatch(await page(get("shop.apps.test")), /^HTTP\/1.1 503 .*lost its connection/s);
});

test("a relay with no --http says so to a client that asks for a name", async (t) => {
  const { code, stderr } = await spawnExpose(t, "80 --name shop", (await startRelay(t))[1]).exit();
  assertEquals(code, 1);
  assertMatch(stderr, /it serves no names; start it with --http ADDR --domain DOMAIN\n$/);
});

test("replies stream, uploads continue, upgrades pass, and a cut reply is a reset", async (t) => {
  const service = t.listen();
  const { ask } = await webRelay(t, `${service.address} --name a`);
  const visitor = await ask(get("a.apps.test"));
  const served = await service.accept();
  await readHead(served);
  for (
    const piece of [
      "HTTP/1.1 200 OK\r\nTransfer-Encoding: chunked\r\n\r\n",
      "2\r\nhi\r\n",
      "0\r\nSum: 1\r\n\r\n",
    ]
  ) {
    await served.send(piece);
    await visitor.expect(piece);
  }
  await visitor.send("HEAD / HTTP/1.1\r\nHost: a.apps.test\r\n\r\n");
  await readHead(served);
  await served.send("HTTP/1.1 200 OK\r\nContent-Length: 9\r\n\r\n");
  assertMatch(await readHead(visitor), /Content-Length: 9/);

  const data = noise(3 << 20);
  await visitor.send(
    `PUT / HTTP/1.1\r\nHost: a.apps.test\r\nExpect: 100-continue\r\nContent-Length: ${data.length}\r\n\r\n`,
  );
  await readHead(served);
  await served.send("HTTP/1.1 100 Continue\r\n\r\n");
  await visitor.expect("HTTP/1.1 100 Continue\r\n\r\n");
  assertSameBytes((await Promise.all([served.read(data.length), visitor.send(data)]))[0], data);
  await served.send(OK);
  await visitor.expect(OK);

  const upgrade = "Connection: Upgrade\r\nUpgrade: websocket\r\n";
  await visitor.send(get("a.apps.test", upgrade) + "early");
  assertMatch(await readHead(served), /Upgrade: websocket/);
  await served.send(`HTTP/1.1 101 Switching Protocols\r\n${upgrade}\r\nhello`);
  assertMatch(await readHead(visitor), /^HTTP\/1.1 101/);
  await visitor.expect("hello");
  await visitor.end(" and late");
  assertEquals(await served.text(), "early and late");
  assertSameBytes((await Promise.all([visitor.readAll(), served.end(data)]))[0], data);

  // The other order: the service is the first to end.
  const [uploader, taker] = [await ask(get("a.apps.test", upgrade)), await service.accept()];
  await readHead(taker);
  await taker.end(`HTTP/1.1 101 Switching Protocols\r\n${upgrade}\r\n`);
  assertMatch(await uploader.text(), /^HTTP\/1.1 101/);
  assertSameBytes((await Promise.all([taker.readAll(), uploader.end(data)]))[0], data);

  // What follows an upgrade that was declined reaches nobody.
  const declined = await ask(get("a.apps.test", upgrade) + get("a.apps.test", "", "/hidden"));
  const decliner = await service.accept();
  await readHead(decliner);
  await decliner.send(OK);
  assertMatch(await declined.text(), /^HTTP\/1.1 200 OK\r\nConnection: close/);
  assertEquals(await decliner.text(), "");

  const [cheated, cheat] = [await ask(get("a.apps.test")), await service.accept()];
  await readHead(cheat);
  await cheat.end("HTTP/1.1 200 OK\r\nContent-Length: 9\r\n\r\nhalf");
  const { bytes, reset } = await cheated.drain();
  assert(reset && textOf(bytes).endsWith("half"));

  const [leaver, streamer] = [await ask(get("a.apps.test")), await service.accept()];
  await readHead(streamer);
  await streamer.send("HTTP/1.0 200 OK\r\n\r\nevent");
  await leaver.expect("HTTP/1.0 200 OK\r\n\r\nevent");
  leaver.close();
  assertEquals((await streamer.drain()).bytes.length, 0);
});

test("a request of ambiguous length or host is refused, and reaches no service", async (t) => {
  const shop = mirror(t, "shop");
  const { page } = await webRelay(t, `${shop.address} --name shop`);
  const host = "shop.apps.test";
  const cases = [
    [400, get(host, "Content-Length: 5\r\nTransfer-Encoding: chunked\r\n")],
    [400, get(host, "Content-Length: 0\r\nContent-Length: 5\r\n")],
    [400, get(host, "Content-Length: +5\r\n")],
    [400, get(host, "Transfer-Encoding: gzip, chunked\r\n")],
    [400, get(host, "Transfer-Encoding : chunked\r\n")],
    [400, get(host, "Transfer-Encoding:\r\n")],
    [400, get(host, "Transfer-Encoding: chunked\r\n").replace("1.1", "1.0")],
    [400, get(host, "Transfer-Encoding: chunked\r\n") + "zz\r\n"],
    [400, get(host, "Host: blog.apps.test\r\n")],
    [400, get(`${host} x`)],
    [400, get(host).replaceAll("\r", "")],
    [400, "GET / HTTP/1.1\r\n\r\n"],
    [431, get(host, `Cookie: ${"x".repeat(33_000)}\r\n`)],
    [501, `CONNECT ${host}:80 HTTP/1.1\r\nHost: ${host}\r\n\r\n`],
  ] as const;
  for (const [status, request] of cases) {
    assertMatch(await page(request), new RegExp(`^HTTP/1.1 ${status} `), request.slice(0, 99));
  }
  assertEquals(shop.seen, []);
});

test("the gateway carries what devices send, and nothing that was for one hop", async (t) => {
  const service = t.listen();
  const { ask } = await webRelay(t, `${service.address} --name a`);
  const hop = "Connection: X-Hop, Content-Length\r\nX-Hop: 1\r\nContent-Length: 0\r\n";
  const visitor = await ask(get("a.apps.test", hop, "/?q=é").replace("GET", "QUERY"));
  const served = await service.accept();
  await served.expect("QUERY /?q=é HTTP/1.1\r\n");
  const asked = await readHead(served);
  assertMatch(asked, /Content-Length: 0/);
  assert(!/hop/i.test(asked));
  await served.send("HTTP/1.1 200 OK\nConnection: X-Hop\nX-Hop: 1\nstray\nContent-Length: 0\n\n");
  assertEquals(await readHead(visitor), OK);

  const old = await ask(get("a.apps.test").replace("1.1", "1.0"));
  const chunked = "HTTP/1.1 200 OK\r\nTransfer-Encoding: chunked\r\n\r\n2\r\nok\r\n0\r\n\r\n";
  const second = await service.accept();
  await readHead(second);
  await second.send(`HTTP/1.1 103 Early Hints\r\n\r\n${chunked}`);
  assertEquals(await old.text(), "HTTP/1.1 200 OK\r\nConnection: close\r\n\r\nok");
});

test("--host-header fixes every request, and X-Forwarded says who really asked", async (t) => {
  const app = mirror(t, "app");
  const { port, via } = await startTunnel(t, `${app.address} --host-header rewrite`);
  const visitor = await t.connect(port);
  const lies = "X-Forwarded-For: 6.6.6.6\r\nx_forwarded_host: lie\r\nForwarded: for=lie\r\n" +
    "Connection: X-Forwarded-Proto\r\nX-Kept: yes\r\n";
  for (const host of ["public.test", "other.test:8080"]) {
    await visitor.send(get(host, lies));
    assertEquals((await readBody(visitor)).trim().split("\r\n").slice(1), [
      `Host: ${app.address}`,
      "X-Forwarded-For: 127.0.0.1",
      "X-Forwarded-Proto: http",
      `X-Forwarded-Host: ${host}`,
      "Connection: keep-alive",
      "X-Kept: yes",
    ]);
  }

  const service = t.listen();
  const fixed = spawnExpose(t, `${service.address} --host-header inner.test`, via);
  const redirected = await t.connect(await publicPort(fixed));
  await redirected.send(get("public.test"));
  const served = await service.accept();
  assertMatch(await readHead(served), /^Host: inner.test\r$/m);
  await served.end("HTTP/1.1 302 Found\r\nLocation: http://inner.test/next\r\n\r\n");
  assertMatch(await redirected.text(), /^Location: http:\/\/public.test\/next\r$/m);
});

test("a login is demanded of every request, and is neither passed on nor printed", async (t) => {
  const app = mirror(t, "app");
  const env = { NETREX_LOGIN: "ann:open sesame" };
  const { ask, page, expose, via } = await webRelay(t, `${app.address} --name a -v`, "", env);
  const as = (login: string) => `Authorization: Basic ${btoa(login)}\r\n`;
  for (const attempt of ["", as("ann:open"), as("bob:open sesame"), "Authorization: Basic !\r\n"]) {
    assertMatch(
      await page(get("a.apps.test", attempt)),
      /^HTTP\/1.1 401 .*WWW-Authenticate: Basic/s,
    );
  }
  assert(!expose.stderr.includes("Connected"));
  const visitor = await ask(get("a.apps.test", as(env.NETREX_LOGIN)) + get("a.apps.test"));
  assert(!/authorization/i.test(await readBody(visitor)));
  assertMatch(await visitor.text(), /^HTTP\/1.1 401 /);
  assertEquals(app.seen.length, 1);
  assert(!expose.stderr.includes("sesame"));

  const file = t.file("logins", "\ufeffann:one \r\n\r\n# Staff\r\n#eve:old\r\nbob : two:2\r\n");
  await spawnExpose(t, `${app.address} --name b --login-file ${file}`, via).says(/Exposed/);
  for (const login of ["ann:one", "bob:two:2"]) {
    assertMatch(await readBody(await ask(get("b.apps.test", as(login)))), /^app GET/);
  }
  assertMatch(await page(get("b.apps.test", as("#eve:old"))), /^HTTP\/1.1 401 /);
});

test(
  "--https serves names with the relay's certificate",
  { needs: ["curl", "openssl"] },
  async (t) => {
    const { cert, key } = certificate(t, "apps", { names: "DNS:*.apps.test" });
    const args = `${mirror(t, "shop").address} --name shop`;
    const { expose } = await webRelay(t, args, `--https 0 --cert ${cert} --key ${key}`);
    const [, url, port] = await expose.says(/Exposed \S+ at (https:\/\/shop.apps.test:(\d+))$/);
    const resolve = ["--noproxy", "*", "--resolve", `shop.apps.test:${port}:127.0.0.1`];
    const { stdout, stderr } = await t.spawn(["curl", "-sS", ...resolve, "--cacert", cert, url])
      .exit();
    assertMatch(stdout + stderr, /^shop GET \/ .*X-Forwarded-Proto: https\r/s);
  },
);

test(
  "SIGTERM lets a reply finish, and does not wait for an idle visitor",
  { needs: ["unix"] },
  async (t) => {
    const service = t.listen();
    const { ask, expose, relay } = await webRelay(t, `${service.address} --name a --drain 5m`);
    const [idle, first] = [await ask(get("a.apps.test")), await service.accept()];
    await readHead(first);
    await first.send(OK);
    await idle.expect(OK);
    const [busy, second] = [await ask(get("a.apps.test")), await service.accept()];
    await readHead(second);
    expose.kill();
    await relay.says(/Closed a.apps.test/);
    await second.send(OK);
    await busy.expect(OK);
    assertEquals((await expose.exit()).code, 0);
  },
);

test("visitors with no request are limited in number and time, and keep nobody out", {
  needs: ["unix"],
  slow: true,
}, async (t) => {
  const args = "relay 127.0.0.1:0 --http 0 --domain apps.test";
  const relay = t.shell(`ulimit -n 200; exec "$NETREX" ${args}`, WITH_TOKEN);
  const [via, port] = [await relay.port(), await relay.port(2)];
  await spawnExpose(t, `${mirror(t, "a").address} --name a`, via).says(/Exposed/);
  const mute = await Promise.all(Array.from({ length: 120 }, () => t.connect(port)));
  const [slow, visitor] = [await t.connect(port), await t.connect(port)];
  await slow.send("GET / HT");
  await visitor.send(get("a.apps.test"));
  assertMatch(await readBody(visitor), /^a GET/);
  assertMatch(await slow.text(), /^HTTP\/1.1 408 /);
  for (const each of mute) assertEquals(await each.text(), "");
});
