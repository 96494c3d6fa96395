// `netrex check` on TLS, HTTP, HTTP/2 and WebSocket.
import { assert, assertEquals, assertMatch, assertNotMatch } from "@std/assert";
import { hash } from "node:crypto";
import { certificate } from "../../support/certificates.ts";
import {
  fails,
  greeter,
  passes,
  readRequest,
  responder,
  resultsOf,
  withEnoughTime,
} from "../../support/checks.ts";
import { test } from "../../support/scope.ts";
import { nginxServer } from "../../support/services.ts";
import { Server, type Socket } from "../../support/sockets.ts";
import { pause } from "../../support/wait.ts";

test("nginx is judged by its status and its body", { needs: ["nginx"] }, async (t) => {
  const port = t.freePort();
  const url = `http://127.0.0.1:${port}`;
  t.file("big", `${"filler\n".repeat(100_000)}the end\n`);
  nginxServer(
    t,
    `server { listen 127.0.0.1:${port}; root ${t.path("")}; gzip on; gzip_types *;
       location = /health { return 200 '{"status":"up"}'; }
       location = /moved { return 302 /down; }
       location = /down { return 503; }
       location = /big { ssi on; ssi_types *; }
       location = /who { return 200 "$request_method $host $http_x_env $remote_user"; } }`,
  );
  await passes(t, `--wait 30 ${url}/health --expect "status":"up"`, /got 200 OK, matched/);
  await fails(t, `${url}/health --expect down`, /expected \/down\/ and got "{"status":"up"}"/);
  await fails(t, `${url}/down`, /got 503 Service Temporarily Unavailable, wanted 200-399/);
  await passes(t, `${url}/down ${url}/moved --status 302,5xx`, /got 503.*\n.*got 302/);
  await passes(t, [`${url}/big`, "--expect", "^the end$"]);
  await passes(
    t,
    `${url}/big --expect end -H Accept-Encoding:gzip --expect-header content-encoding:gzip`,
  );
  await passes(t, `${url}/health --method head --count 50 --concurrency 5`, /50 of 50 passed/);
  await passes(t, [
    ...[`http://me:secret@127.0.0.1:${port}/who`, "--method", "PUT", "-H", "Host: app.test"],
    ...["-H", "X-Env: ci", "--expect", "^PUT app.test ci me$"],
  ]);
  await fails(t, `h2c://127.0.0.1:${port}`, /expected HTTP\/2 and got "HTTP\/1.1 400/);
  await fails(t, `tls://127.0.0.1:${port}`, /does not speak TLS/);
  await fails(t, `ws://127.0.0.1:${port}/down`, /503/);
});

test(
  "certificates are verified, described and timed",
  { needs: ["nginx", "openssl"] },
  async (t) => {
    const issuer = certificate(t, "CA");
    const ports = [t.freePort(), t.freePort(), t.freePort()];
    const servers = [{ days: 10 }, { days: -1 }, { days: 10 }].map((options, at) => {
      const { cert, key } = certificate(t, "site", { issuer, ...options });
      const clients = at === 2
        ? `ssl_verify_client on; ssl_client_certificate ${issuer.cert};`
        : "";
      return `server { listen 127.0.0.1:${ports[at]} ssl; ssl_protocols TLSv1.3; ${clients}
      ssl_certificate ${cert}; ssl_certificate_key ${key}; location / { return 200 fine; } }`;
    });
    nginxServer(t, servers.join("\n"));
    const [good, expired, mutual] = ports.map((port) => `localhost:${port}`);
    const ca = `--ca ${issuer.cert}`;
    const described = /TLSv1\.3, TLS_\w+, ALPN http\/1\.1, CN=site, 9 days left/;
    await passes(t, `--wait 30 tls://${good} ${ca} --alpn http/1.1 --cert-days 9`, described);
    await fails(t, `https://${good} ${ca} --cert-days 10`, /has 9 days left, fewer than 10/);
    await fails(t, `https://${good}`, /unknown issuer/);
    await fails(t, `--tls ${good} ${ca} --sni other.test`, /wrong name/);
    await fails(t, `tls://${expired} ${ca}`, /certificate expired on/);
    await fails(t, `tls://${expired} --insecure --cert-days 0`, /certificate expired on/);
    await passes(t, `https://${expired} --insecure --expect fine`, /expired on .*, not verified/);
    await fails(t, `tls://${expired} ${ca} --closed`, /cannot tell if it is down/);
    await fails(t, `h2://${good} ${ca}`, /h2|in common/);
    await fails(t, `https://${mutual} ${ca}`, /got 400/);
    const client = certificate(t, "client", { issuer });
    const identity = `--cert ${client.cert} --key ${client.key}`;
    const [{ ok, status, tls }] = await resultsOf(t, `https://${mutual} ${ca} ${identity}`);
    assertEquals([ok, status, tls.subject, tls.issuer], [true, 200, "CN=site", "CN=CA"]);
    assertEquals([tls.days_left, tls.verified], [9, true]);
  },
);

test("a TLS session ends with close_notify, even before a command runs", {
  needs: ["openssl", "unix"],
}, async (t) => {
  const { cert, key } = certificate(t);
  const identity = { cert: Deno.readTextFileSync(cert), key: Deno.readTextFileSync(key) };
  const server = t.own(new Server(Deno.listenTls({ hostname: "127.0.0.1", port: 0, ...identity })));
  const target = `://localhost:${server.port} --ca ${cert}`;
  // Deno's read fails at an end with no close_notify.
  const endsCleanly = (check: () => Promise<unknown>, talk?: (socket: Socket) => Promise<void>) =>
    Promise.all([
      check(),
      server.accept().then(async (socket) => {
        await talk?.(socket);
        await socket.readAll();
      }),
    ]);
  await endsCleanly(() => passes(t, `tls${target}`));
  await endsCleanly(() => passes(t, `tls${target} --stable 10ms -- true`));
  await endsCleanly(() => fails(t, `tls${target} --cert-days 99`, /fewer than 99/));
  const answer = (response: (request: string) => string) => async (socket: Socket) =>
    await socket.send(response(await readRequest(socket)));
  await endsCleanly(() => passes(t, `https${target}`), answer(() => "HTTP/1.1 200 OK\r\n\r\n"));
  await endsCleanly(
    () => passes(t, `wss${target} -- true`),
    answer((request) => {
      const nonce = /^sec-websocket-key: (\S+)/im.exec(request)![1];
      const proof = hash("sha1", `${nonce}258EAFA5-E914-47DA-95CA-C5AB0DC85B11`, "base64");
      const upgrade = "Upgrade: websocket\r\nConnection: Upgrade";
      return `HTTP/1.1 101 OK\r\n${upgrade}\r\nSec-WebSocket-Accept: ${proof}\r\n\r\n`;
    }),
  );
});

test("--closed does not pass on a server that wants a client certificate", {
  needs: ["openssl"],
}, async (t) => {
  const { cert, key } = certificate(t);
  const tls = `--cert ${cert} --key ${key} --client-ca ${cert}`;
  const [, port] = await t.start(`-L tls://127.0.0.1:0 -i echo ${tls}`);
  const check = `--closed tls://localhost:${port} --ca ${cert} --expect up`;
  await fails(t, check, /cannot tell if it is down: .*client certificate/);
});

test("nghttpd acknowledges a PING, with TLS and without", {
  needs: ["nghttpd", "openssl"],
}, async (t) => {
  const { cert, key } = certificate(t);
  const [plain, secure] = [t.freePort(), t.freePort()];
  const common = ["nghttpd", "-a", "127.0.0.1", "-d", t.path("")];
  const server = t.spawn([...common, "-v", "--no-tls", plain]);
  t.spawn([...common, secure, key, cert]);
  const targets = `h2c://127.0.0.1:${plain} h2://localhost:${secure} --ca ${cert}`;
  await passes(t, `--wait 30 ${targets}`, /PING acknowledged in .*\n.*PING acknowledged.*TLS/);
  await server.prints(/recv PING frame/);
  await passes(t, `${targets} --count 10`, /10 of 10.*\n.*10 of 10/);
});

test("an HTTP/2 server that leaves or does not answer the PING fails", async (t) => {
  const settings = [0, 0, 0, 4, 0, 0, 0, 0, 0];
  const goAway = [0, 0, 8, 7, 0, 0, 0, 0, 0, 0, 0, 0, 0, 0, 0, 0, 11];
  const otherAck = [0, 0, 8, 6, 1, 0, 0, 0, 0, 1, 2, 3, 4, 5, 6, 7, 8];
  const serving = (...bytes: number[]) => `h2c://${greeter(t, Uint8Array.from(bytes)).address}`;
  await fails(t, serving(...settings, ...goAway), /going away \(HTTP\/2 error code 11\)/);
  await withEnoughTime(async (limit) => {
    await fails(t, `${serving(...settings, ...otherAck)} -w ${limit}`, /no PING came back/);
  });
});

test("a request has the method, path, headers and body that were asked for", async (t) => {
  const server = t.listen();
  const check = passes(t, [`http://a%40b:c@${server.address}/é x?q=1#top`, "--send", "é\\n"]);
  const socket = await server.accept();
  const request = await readRequest(socket);
  assertMatch(request, RegExp(`^POST /%C3%A9%20x\\?q=1 HTTP/1.1\r\nHost: ${server.address}\r\n`));
  assert(request.includes(`\r\nAuthorization: Basic ${btoa("a@b:c")}\r\n`));
  assertMatch(request, /\r\nContent-Length: 3\r\n.*\r\n\r\né\n$/s);
  await socket.send("HTTP/1.1 204 No Content\r\n\r\n");
  await check;
});

test("a request with its own Transfer-Encoding has no Content-Length", async (t) => {
  const server = t.listen();
  const chunked = ["-H", "transfer-encoding: chunked", "--send", "0\\r\\n\\r\\n"];
  const check = passes(t, [`http://${server.address}`, ...chunked]);
  const socket = await server.accept();
  assertNotMatch(await readRequest(socket), /content-length/i);
  await socket.send("HTTP/1.1 200 OK\r\n\r\n");
  await check;
});

test("a body is found by its length, its chunks or its end, and headers never match", async (t) => {
  const head = "HTTP/1.1 103 Early Hints\r\n\r\nHTTP/1.1 200 OK\r\nX-State: ready\r\n";
  const chunked = `${head}Transfer-Encoding: chunked\r\n\r\n`;
  const untilClosed = t.listen().serve(async (socket) => {
    await readRequest(socket);
    for (const character of "HTTP/1.0 200\n\nready") await socket.send(character);
    await socket.end();
  });
  const servers = [
    responder(t, `${chunked}3;x=y\r\nrea\r\n2\r\ndy\r\n0\r\n\r\n`),
    untilClosed,
    responder(t, `${head}Content-Length: 4\r\n\r\nready`),
    responder(t, `${head}Content-Length: 0\r\n\r\n`),
    responder(t, `${chunked}nonsense\r\n`),
    responder(t, `${head}${"X-Filler: 1\r\n".repeat(5000)}`),
    greeter(t, "SSH-2.0-server\r\n"),
  ];
  const urls = servers.map(({ address }) => `http://${address}`);
  assertEquals((await resultsOf(t, [...urls, "--expect", "ready"])).map(({ detail }) => detail), [
    "got 200 OK, matched /ready/",
    "got 200, matched /ready/",
    'expected /ready/ and got "read"',
    'expected /ready/ and got ""',
    "the response's body has a bad chunk size",
    "the peer sent more than 32 KiB of HTTP headers",
    "the peer does not speak HTTP: it began with 'SSH-2.0-server'",
  ]);
});

test("an endless body is not waited for, and endless headers meet the deadline", async (t) => {
  const endless = (head: string) =>
    t.listen().serve(async (socket) => {
      await socket.send(head);
      while (true) await socket.send("tick ").then(() => pause(10));
    }).address;
  const body = `http://${endless("HTTP/1.1 200 OK\r\n\r\n")}`;
  await passes(t, body);
  await passes(t, [body, "--expect", "(tick ){5}"]);
  const headers = `http://${endless("HTTP/1.1 200 OK\r\nX: ")}`;
  const silent = `tls://${t.listen().address}`;
  const lines = /got "tick .*\n.*got no HTTP response.*\n.*TLS handshake did not finish/;
  await withEnoughTime(async (limit) => {
    await fails(t, `--wait ${limit} -w 1h --expect tock ${body} ${headers} ${silent}`, lines);
  });
});

test("a WebSocket is upgraded, and its messages are matched one by one", {
  needs: ["openssl"],
}, async (t) => {
  const { cert, key } = certificate(t);
  const serve = (tls = {}) => {
    const options = { hostname: "127.0.0.1", port: 0, onListen() {}, ...tls };
    const server = Deno.serve(options, (request) => {
      if (request.headers.get("x-room") !== "7") return new Response(null, { status: 403 });
      const { socket, response } = Deno.upgradeWebSocket(request);
      socket.onopen = () => socket.send("welcome");
      socket.onmessage = ({ data }) => socket.send(`${typeof data} ${data}`);
      return response;
    });
    t.own({ close: () => server.shutdown() });
    return `localhost:${server.addr.port}`;
  };
  const plain = `ws://${serve()}/chat`;
  const secure = serve({ cert: Deno.readTextFileSync(cert), key: Deno.readTextFileSync(key) });
  await fails(t, plain, /403/);
  await passes(t, `${plain} -H X-Room:7 --stable 100ms`, /upgraded, stayed open/);
  await passes(t, `${plain} -H X-Room:7 --send hi`, /upgraded, sent 2 bytes/);
  await passes(t, `${plain} -H X-Room:7 --ws-text --send hi --expect ^string.hi$`);
  await withEnoughTime(async (limit) => {
    await fails(
      t,
      `${plain} -H X-Room:7 --send hi --expect welcomeobject -w ${limit}`,
      /got "object/,
    );
  });
  await passes(t, `wss://${secure} -H X-Room:7 --ca ${cert} --cert-days 20`, /29 days left/);
});

test("a check goes through a proxy", { needs: ["microsocks"] }, async (t) => {
  const port = t.freePort();
  const proxy = t.spawn(`microsocks -i 127.0.0.1 -p ${port} -u me -P secret`);
  const { address } = responder(t, "HTTP/1.1 200 OK\r\n\r\n");
  const through = `--proxy socks5://me:secret@127.0.0.1:${port}`;
  await passes(t, `--wait 30 http://${address} ${through}`);
  await proxy.says(RegExp(`connected to ${address}`));
  await passes(t, `--closed 127.0.0.1:${t.freePort()} ${through}`, /down: .*refused/);
});

test("a redirect's line has no session or one-time login", async (t) => {
  const to = (location: string) =>
    `http://${responder(t, `HTTP/1.1 302 Found\r\nLocation: ${location}\r\n\r\n`).address}`;
  const results = await resultsOf(t, [
    to("/a;jsessionid=hunter2"),
    to("/a?code=hunter2hunter2&jwt=hunter2&next=b"),
    to("/error?code=503"),
  ]);
  assertEquals(results.map(({ location }) => location), [
    "/a;jsessionid=***",
    "/a?code=***&jwt=***&next=b",
    "/error?code=503",
  ]);
});

test("--expect-json hides a secret whatever was expected, and shows a state or a count", async (t) => {
  const body = '{"token":"hunter2","keys":["hunter2"],"passed":3,"keycloak":"DOWN"}';
  const { address } = responder(
    t,
    `HTTP/1.1 200 OK\r\nContent-Length: ${body.length}\r\n\r\n${body}`,
  );
  const cases = {
    "token=null": "expected token=null and got another value",
    "token.a": 'expected token.a, but token has no a: it is "***"',
    "keys.0=a": "expected keys.0=*** and got another value",
    "passed=4": "expected passed=4 and got 3",
    "a":
      'expected a, but the body has no a: it is {"token":"***","keys":"***","passed":3,"keycloak":"DOWN"}',
  };
  const lines = Object.keys(cases).map((each) => `http://${address} --expect-json ${each}\n`);
  const results = await resultsOf(t, ["--from", t.file("stack", lines.join(""))]);
  assertEquals(results.map(({ detail }) => detail), Object.values(cases));
});
