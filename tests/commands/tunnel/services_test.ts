// Several targets, forward --via, WebSocket relays and the PROXY protocol.
import { assert, assertEquals, assertMatch } from "@std/assert";
import { certificate } from "../../support/certificates.ts";
import { type Scope, test } from "../../support/scope.ts";
import {
  assertCrosses,
  assertEchoes,
  MockEnd,
  PORTS,
  publicPort,
  spawnExpose,
  startNginx,
  startRelay,
  startTunnel,
  WITH_TOKEN,
} from "../../support/tunnel.ts";

test("one expose publishes several services, each on its own port", async (t) => {
  const named = (name: string) => t.listen().serve((socket) => socket.end(name)).address;
  const chosen = t.freePort();
  const targets = `${chosen}@${named("first")} ${named("second")} ${t.udp().echo().address}`;
  const { expose, port, relay } = await startTunnel(t, targets, `${PORTS},${chosen}`);
  assertEquals(port, chosen);
  assertEquals(await (await t.connect(port)).text(), "first");
  assertEquals(await (await t.connect(await publicPort(expose, 2))).text(), "second");
  const visitor = t.udp();
  await visitor.send("third", await publicPort(expose, 3));
  assertEquals((await visitor.receive()).text, "third");
  expose.kill("SIGINT");
  await relay.says(/Closed (TCP|UDP) port/, 3);
});

const forwardVia = (t: Scope, args: string, via: number) =>
  t.netrex(`forward ${args} --via 127.0.0.1:${via}`, WITH_TOKEN);

test("forward --via reaches what --reach lists, over TCP and UDP", async (t) => {
  const [service, udp, dead] = [t.listen(), t.udp().echo(), `127.0.0.1:${t.freePort()}`];
  const [relay, via] = await startRelay(
    t,
    `--reach ${service.address},${dead} --reach ${udp.address}`,
  );
  const [tcp, datagrams, doomed] = [
    forwardVia(t, `127.0.0.1:0 ${service.address} --connections 3`, via),
    forwardVia(t, `udp://127.0.0.1:0 ${udp.address}`, via),
    forwardVia(t, `127.0.0.1:0 ${dead}`, via),
  ];
  await assertCrosses([await t.connect(await tcp.port()), await service.accept()], 5 << 20);
  const client = t.udp();
  await client.send("query", await datagrams.port());
  assertEquals((await client.receive()).text, "query");

  await t.connect(await doomed.port()).then((client) => client.drain(), () => {});
  await doomed.says(/the relay cannot connect to \S+ connection refused/);
  tcp.kill("SIGINT");
  await relay.says(/Closed a way to/);
});

test("a relay dials nothing that --reach does not list, and by default nothing", async (t) => {
  let dialled = false;
  const service = t.listen().serve(() => dialled = true);
  const listed = t.echoServer();
  const [[, closed], [relay, via]] = [
    await startRelay(t),
    await startRelay(t, `--reach ${listed.address}`),
  ];
  await Promise.all([closed, via].map(async (port) => {
    const { code, stderr } = await forwardVia(t, `0 ${service.address}`, port).exit();
    assertEquals(code, 1);
    assertMatch(stderr, /its --reach does not list 127.0.0.1:\d+\n$/);
  }));

  const client = await (await MockEnd.dial(t, via)).logIn();
  await client.send(
    { kind: "start", services: 1, dataLinks: 0 },
    { kind: "reach", datagrams: false, host: "127.0.0.1", port: listed.port },
  );
  assertEquals((await client.receive()).kind, "ready");
  const address = { host: "127.0.0.1", port: service.port };
  await client.send({
    kind: "open",
    channel: 1,
    sequence: 0,
    remote: address,
    local: address,
    service: 1,
  });
  await relay.says(/lost the tunnel.*unexpected 'open'/);
  assert(!dialled);
});

test("a tunnel runs over wss through a CONNECT proxy and nginx, which read none of it", {
  needs: ["nginx", "tinyproxy", "openssl", "ss"],
  slow: true,
}, async (t) => {
  const [relay, inner] = await t.start(
    `relay ws://127.0.0.1:0/tunnel ${PORTS} --hold 1m`,
    WITH_TOKEN,
  );
  const [tap, tapPort] = await t.start(`forward 127.0.0.1:0 127.0.0.1:${inner} -o stdout`);
  const [front, proxyPort, { cert, key }] = [t.freePort(), t.freePort(), certificate(t)];
  const site = `server { listen 127.0.0.1:${front} ssl;
    ssl_certificate ${cert}; ssl_certificate_key ${key};
    location /tunnel { proxy_pass http://127.0.0.1:${tapPort}; proxy_http_version 1.1;
      proxy_set_header Upgrade $http_upgrade; proxy_set_header Connection upgrade; } }`;
  const nginx = await startNginx(t, front, site);
  const config = t.file(
    "tinyproxy.conf",
    `Port ${proxyPort}\nListen 127.0.0.1\nLogLevel Connect\n`,
  );
  const proxy = t.spawn(`tinyproxy -d -c ${config}`);
  await t.untilListening(proxyPort);

  const service = t.listen();
  const way = `--via wss://127.0.0.1:${front}/tunnel --proxy http://127.0.0.1:${proxyPort}`;
  const expose = t.netrex(
    `expose ${service.address} ${way} --ca ${cert} --connections 3`,
    WITH_TOKEN,
  );
  const [visitor, served] = [await t.connect(await publicPort(expose)), await service.accept()];
  await visitor.send("private words");
  await served.expect("private words");
  await proxy.prints(/CONNECT 127.0.0.1/);

  nginx.kill("SIGKILL");
  await nginx.exit();
  await startNginx(t, front, site);
  await assertCrosses([visitor, served], 2 << 20);
  assertMatch(relay.stderr, /Resumed the tunnel/);
  assertMatch(tap.stdout, /GET \/tunnel HTTP/);
  for (const text of ["private words", "NETREXTN"]) assert(!tap.stdout.includes(text));

  const doubter = t.netrex(`expose ${service.address} ${way}`, WITH_TOKEN);
  await doubter.says(/cannot open a tunnel at wss:.*certificate/);
});

test(
  "a relay can listen for wss by itself, beside its own port",
  { needs: ["openssl"] },
  async (t) => {
    const { cert, key } = certificate(t);
    const [relay, via] = await startRelay(t, `wss://127.0.0.1:0/t --cert ${cert} --key ${key}`);
    const [target, url] = [t.echoServer().address, `wss://127.0.0.1:${await relay.port(2)}`];
    const expose = t.netrex(`expose ${target} --via ${url}/t --ca ${cert}`, WITH_TOKEN);
    await assertEchoes(t, await publicPort(expose));
    await assertEchoes(t, await publicPort(spawnExpose(t, target, via)));
    await t.netrex(`expose ${target} --via ${url}/x --insecure`, WITH_TOKEN).says(/404 Not Found/);
  },
);

test("a stranger's WebSocket message is refused at its header if it is too large", async (t) => {
  const [relay, port] = await t.start(`relay ws://127.0.0.1:0/ ${PORTS} -v`, WITH_TOKEN);
  const stranger = await t.connect(port);
  await stranger.send(
    "GET / HTTP/1.1\r\nHost: x\r\nUpgrade: websocket\r\nConnection: Upgrade\r\n" +
      "Sec-WebSocket-Version: 13\r\nSec-WebSocket-Key: AAAAAAAAAAAAAAAAAAAAAA==\r\n\r\n",
  );
  await stranger.send(Uint8Array.fromHex("82ff" + "0000000000020001" + "00000000"));
  await relay.says(/No tunnel for .*limit of 128 KiB/);
  await stranger.drain();
});

for (const version of ["v1", "v2"]) {
  test(`nginx learns the client's address from --proxy-protocol ${version}`, {
    needs: ["linux", "nginx", "curl", "openssl", "ss"],
  }, async (t) => {
    const [plain, secure, { cert, key }] = [t.freePort(), t.freePort(), certificate(t)];
    const socket = `unix:${t.path("nginx.sock")}`;
    await startNginx(
      t,
      secure,
      `server { listen 127.0.0.1:${plain} proxy_protocol; listen ${socket} proxy_protocol;
        listen 127.0.0.1:${secure} ssl proxy_protocol;
        ssl_certificate ${cert}; ssl_certificate_key ${key};
        return 200 "$proxy_protocol_addr $proxy_protocol_server_port $proxy_protocol_port"; }`,
    );
    const flag = `--proxy-protocol ${version}`;
    const tunnel = await startTunnel(t, `${plain} ${flag}`, `--reach 127.0.0.1:${plain}`);
    const forward = (args: string) => t.netrex(`forward ${args} ${flag}`).port();
    const [four, six] = [["127.0.0.7", "127.0.0.1"], ["::1", "[::1]"]];
    const ways = [
      [four, tunnel.port],
      [four, forward(`127.0.0.1:0 tls://127.0.0.1:${secure} --ca ${cert}`)],
      [six, forward(`[::1]:0 ${socket}`)],
      [four, forwardVia(t, `127.0.0.1:0 127.0.0.1:${plain} ${flag}`, tunnel.via).port()],
    ] as const;
    for (const [[source, host], listening] of ways) {
      const port = await listening;
      const curl = ["curl", "-sS", "--noproxy", "*", "--interface", source, "-w", " %{local_port}"];
      const { stdout, stderr } = await t.spawn([...curl, `http://${host}:${port}/`]).exit();
      assertMatch(stdout + stderr, new RegExp(`^${source} ${port} (\\d+) \\1$`));
    }
  });
}
