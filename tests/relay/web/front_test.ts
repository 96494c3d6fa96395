// The relay's HTTP and HTTPS ports: certificates, redirects, a proxy in front, and TLS passed through.
import { assert, assertEquals, assertMatch } from "@std/assert";
import { certificate } from "../../support/certificates.ts";
import { askOnce, get, mirror, readHead, readResponse } from "../../support/relay.ts";
import { type Scope, test } from "../../support/scope.ts";
import { spawnExpose, startNginx, startRelay, WITH_TOKEN } from "../../support/tunnel.ts";

const NAMES = { names: "DNS:*.apps.test,DNS:localhost" };

async function curl(t: Scope, host: string, port: number, args: string) {
  const url = `--resolve ${host}:${port}:127.0.0.1 https://${host}:${port}/`;
  const { stdout, stderr } = await t.spawn(`curl -sS --noproxy * ${args} ${url}`).exit();
  return stdout + stderr;
}

test("a saved certificate is in force on HTTPS and wss://, and a bad one changes nothing", {
  needs: ["openssl", "curl"],
}, async (t) => {
  const [old, renewed] = [certificate(t, "old", NAMES), certificate(t, "new", NAMES)];
  const [cert, key] = [
    t.file("cert", Deno.readFileSync(old.cert)),
    t.file("key", Deno.readFileSync(old.key)),
  ];
  const [relay, via] = await startRelay(
    t,
    `wss://127.0.0.1:0/t --https 0 --domain apps.test --cert ${cert} --key ${key}`,
  );
  const [wss, https] = [await relay.port(2), await relay.port(3)];
  const expose = spawnExpose(t, `shop@${mirror(t, "shop").address}`, via);
  await expose.says(/Exposed/);
  const visit = ({ cert }: { cert: string }) =>
    curl(t, "shop.apps.test", https, `--cacert ${cert}`);

  Deno.copyFileSync(renewed.cert, cert);
  await relay.says(/the key does not match the certificate in .*; nothing has changed$/);
  assertMatch(await visit(old), /^shop GET/);
  Deno.copyFileSync(renewed.key, key);
  await relay.says(/^Reloaded \S+cert and \S+key$/);
  assertMatch(await visit(renewed), /^shop GET/);
  await t.netrex(`expose 80 --via wss://localhost:${wss}/t --ca ${renewed.cert}`, WITH_TOKEN).says(
    /Exposed/,
  );
  assert(!expose.stderr.includes("warning"));
});

test("--redirect-http comes before the login, and keeps the path", async (t) => {
  const [relay, via] = await startRelay(t, "--https 0 --http 0 --domain apps.test --redirect-http");
  const [https, http] = [await relay.port(2), await relay.port(3)];
  const expose = spawnExpose(t, "shop@80", via, {
    env: { ...WITH_TOKEN.env, NETREX_LOGIN: "a:b" },
  });
  await expose.says(/Exposed/);
  const response = await askOnce(
    t,
    http,
    get("Shop.apps.test:80", "X-Forwarded-Proto: https\r\n", "/a?b=%20"),
  );
  assertMatch(response, /^HTTP\/1.1 308 /);
  assert(response.includes(`\r\nLocation: https://shop.apps.test:${https}/a?b=%20\r\n`));
  assertMatch(await askOnce(t, http, get("elsewhere.test")), /^HTTP\/1.1 404 /);
  assert(!/WWW-Authenticate/i.test(response) && !expose.stderr.includes("http://"));
});

test("behind nginx with TLS, the app and the rules see each visitor", {
  needs: ["linux", "nginx", "ss", "curl", "openssl"],
}, async (t) => {
  const [{ cert, key }, port, app] = [
    certificate(t, "front", NAMES),
    t.freePort(),
    mirror(t, "shop"),
  ];
  const [relay, via] = await startRelay(
    t,
    "--http 0 --domain apps.test --trust-proxy 127.0.0.1 --redirect-http --allow 127.0.0.4/30",
  );
  await startNginx(
    t,
    port,
    `upstream relay { server 127.0.0.1:${await relay.port(2)}; keepalive 1; }
    server { listen 127.0.0.1:${port} ssl; ssl_certificate ${cert}; ssl_certificate_key ${key};
      location / { proxy_pass http://relay; proxy_http_version 1.1; proxy_set_header Connection "";
        proxy_set_header Host $host; proxy_set_header X-Forwarded-Proto $scheme;
        proxy_set_header X-Forwarded-For $proxy_add_x_forwarded_for; } }`,
  );
  await spawnExpose(t, `shop@${app.address} --deny 127.0.0.6`, via).says(
    /at https:\/\/shop.apps.test$/,
  );
  const from = (last: number) =>
    curl(
      t,
      "shop.apps.test",
      port,
      `--cacert ${cert} --interface 127.0.0.${last} -H X-Forwarded-For:127.0.0.7`,
    );
  for (const last of [4, 5, 4]) {
    assertMatch(
      await from(last),
      new RegExp(`X-Forwarded-For: 127.0.0.${last}\r\nX-Forwarded-Proto: https\r\n`),
    );
  }
  for (const last of [6, 9]) assertMatch(await from(last), /^403 /);
  assertEquals(app.seen.length, 3);
});

test("--passthrough carries gRPC under the app's own certificate, beside other names", {
  needs: ["/usr/lib/python3/dist-packages/grpc", "openssl", "curl"],
}, async (t) => {
  const { cert, key } = certificate(t, "api", { names: "DNS:api.apps.test" });
  const python = (code: string) =>
    t.spawn(["/usr/bin/python3", "-uc", `import concurrent.futures, grpc\n${code}`]);
  const server = python(`
upper = grpc.stream_stream_rpc_method_handler(lambda requests, _: (each.upper() for each in requests))
server = grpc.server(concurrent.futures.ThreadPoolExecutor(2), [grpc.method_handlers_generic_handler("t", {"Upper": upper})])
print(server.add_secure_port("127.0.0.1:0", grpc.ssl_server_credentials([(open("${key}", "rb").read(), open("${cert}", "rb").read())])))
server.start()
input()`);
  const [relay, via] = await startRelay(t, "--https 0 --http 0 --domain apps.test");
  const [https, http] = [await relay.port(2), await relay.port(3)];
  const api = spawnExpose(t, `api@${(await server.prints(/(\d+)\n/))[1]} --passthrough`, via);
  await Promise.all(
    [api, spawnExpose(t, `shop@${mirror(t, "shop").address}`, via)].map((each) =>
      each.says(/Exposed/)
    ),
  );
  const client = python(`
options = [("grpc.ssl_target_name_override", "api.apps.test"), ("grpc.enable_http_proxy", 0)]
channel = grpc.secure_channel("127.0.0.1:${https}", grpc.ssl_channel_credentials(open("${cert}", "rb").read()), options)
print(list(channel.stream_stream("/t/Upper")(iter([b"a", b"b" * 1000000]))) == [b"A", b"B" * 1000000])`);
  assertEquals((await client.exit()).stdout, "True\n");
  assertMatch(await curl(t, "shop.apps.test", https, "-k"), /^shop GET/);
  assertMatch(await curl(t, "shop.apps.test", https, "-k -H Host:api.apps.test"), /^421 /);
  assertMatch(await askOnce(t, http, get("api.apps.test")), /^HTTP\/1.1 308 /);

  const [, plain] = await startRelay(t, "--http 0 --domain apps.test");
  assertMatch(
    (await spawnExpose(t, "api@80 --passthrough", plain).exit()).stderr,
    /needs a relay with --https/,
  );
});

test("logins are reloaded, a preflight passes when allowed, and guesses are slowed", async (t) => {
  const [[relay, via], app, file] = [
    await startRelay(t, "--http 0 --domain apps.test"),
    mirror(t, "app"),
    t.file("logins", "ann:one\n"),
  ];
  const open = spawnExpose(
    t,
    `http://${app.address}/ --name open --login-file ${file} --allow-preflight`,
    via,
  );
  const strict = spawnExpose(t, `strict@${app.address} --login-file ${file}`, via);
  await Promise.all([open, strict].map((each) => each.says(/Exposed/)));
  const port = await relay.port(2);
  const status = async (request: string) => (await askOnce(t, port, request)).slice(9, 12);
  const as = (login: string) => get("open.apps.test", `Authorization: Basic ${btoa(login)}\r\n`);
  const preflight = (name: string, more = "Access-Control-Request-Method: PUT\r\n") =>
    get(`${name}.apps.test`, `Origin: https://a.test\r\n${more}`).replace("GET", "OPTIONS");

  const visitor = await t.connect(port);
  await visitor.send(preflight("open") + get("open.apps.test"));
  assertMatch(await readResponse(visitor), /^HTTP\/1.1 200 .*needs a login\.\n$/s);
  assertMatch(app.seen.join(), /^OPTIONS (?!.*GET)/s);
  const withBody =
    preflight("open", "Access-Control-Request-Method: PUT\r\nContent-Length: 1\r\n") + "x";
  for (const request of [preflight("strict"), preflight("open", ""), withBody]) {
    assertEquals(await status(request), "401");
  }

  t.file("logins", "");
  await open.says(/holds no USER:PASSWORD; nothing has changed$/);
  assertEquals([await status(as("ann:one")), await status(get("open.apps.test"))], ["200", "401"]);
  t.file("logins", "bob:two\n");
  await open.says(/^Reloaded \S+logins$/);
  assertEquals([await status(as("ann:one")), await status(as("bob:two"))], ["401", "200"]);

  const answers = await Promise.all(
    Array.from({ length: 30 }, (_, guess) => status(as(`bob:${guess}`))),
  );
  assert(answers.filter((each) => each === "429").length >= 15, answers.join());
});

test("a stranger gets no page by a preflight, and no more guesses by more names", async (t) => {
  const cors = "Access-Control-Allow-Origin: *\r\n";
  const replies = {
    "/empty": ["204", "\r\n"],
    "/zero": ["200", "Content-Length: 0\r\n\r\n"],
    "/page": ["200", "Content-Length: 6\r\n\r\nsecret"],
    "/chunks": ["200", "Transfer-Encoding: chunked\r\n\r\n6\r\nsecret\r\n0\r\n\r\n"],
    "/endless": ["200", "\r\nsecret"],
  };
  const { address } = t.listen().serve(async (socket) => {
    while (true) {
      const [status, rest] = replies[(await readHead(socket)).split(" ")[1]];
      await socket.send(`HTTP/1.1 ${status} OK\r\n${cors}Set-Cookie: secret\r\n${rest}`);
    }
  });
  const [relay, via] = await startRelay(t, "--http 0 --domain apps.test");
  const logins = `--login-file ${t.file("logins", "ann:one\n")} --allow-preflight`;
  await spawnExpose(t, `a@${address} b@${address} c@${address} ${logins}`, via).says(/Exposed/, 3);
  const port = await relay.port(2);

  const asking = "Origin: https://a.test\r\nAccess-Control-Request-Method: PUT\r\n";
  for (const [path, [status]] of Object.entries(replies)) {
    const visitor = await t.connect(port);
    const preflight = get("a.apps.test", asking, path).replace("GET", "OPTIONS");
    await visitor.send(preflight + get("a.apps.test", "", "/page"));
    const text = await visitor.text();
    assert(text.startsWith(`HTTP/1.1 ${status} `) && text.includes(cors), text);
    assert(!text.includes("secret"), text);
    assertEquals(text.includes("HTTP/1.1 401 "), path === "/empty" || path === "/zero", text);
  }

  const answers = await Promise.all(Array.from({ length: 30 }, (_, guess) => {
    const login = `Authorization: Basic ${btoa(`ann:${guess}`)}\r\n`;
    return askOnce(t, port, get(`${"abc"[guess % 3]}.apps.test`, login));
  }));
  assert(answers.filter((each) => each.startsWith("HTTP/1.1 429 ")).length >= 15);
});

test("a visitor's Connection cannot strike out what a trusted proxy says of them", async (t) => {
  const [relay, via] = await startRelay(
    t,
    "--http 0 --domain apps.test --trust-proxy 127.0.0.1 --deny 127.0.0.6",
  );
  await spawnExpose(t, `shop@${mirror(t, "shop").address}`, via).says(/Exposed/);
  const from = async (host: string) => {
    const told = `X-Forwarded-For: ${host}\r\nX-Forwarded-Proto: https\r\n`;
    const struck = "Connection: X-Forwarded-For, X-Forwarded-Proto\r\n";
    return await askOnce(t, await relay.port(2), get("shop.apps.test", struck + told));
  };
  assertMatch(await from("127.0.0.6"), /^HTTP\/1.1 403 /);
  assertMatch(await from("127.0.0.5"), /-For: 127.0.0.5\r\nX-Forwarded-Proto: https\r\n/);
});
