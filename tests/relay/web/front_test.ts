// The relay's HTTP and HTTPS ports: certificates, redirects, a proxy in front, and TLS passed through.
import { assert, assertEquals, assertMatch } from "@std/assert";
import { certificate } from "../../support/certificates.ts";
import { askOnce, get, mirror, readResponse } from "../../support/relay.ts";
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
  assertMatch(await readResponse(visitor), /^HTTP\/1.1 200 .*app OPTIONS/s);
  assertMatch(await readResponse(visitor), /^HTTP\/1.1 401 /);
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
