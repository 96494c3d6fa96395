// `netrex check` against real brokers, caches and other servers.
import { assertEquals, assertMatch, assertNotMatch } from "@std/assert";
import { serialize } from "bson";
import { certificate } from "../../support/certificates.ts";
import {
  checkArgs,
  fails,
  greeter,
  loginsGive,
  passes,
  resultsOf,
  usualLogins,
  withEnoughTime,
} from "../../support/checks.ts";
import { Host } from "../../support/namespaces.ts";
import { type Scope, test } from "../../support/scope.ts";
import {
  memcachedServer,
  mongodbServer,
  mosquittoServer,
  RABBITMQ,
  rabbitmqServer,
} from "../../support/services.ts";
import { until } from "../../support/wait.ts";

const SLOW = { slow: true, timeout: 240_000 };
const SCHEMES = ["mongodb", "amqp", "kafka", "nats", "memcached", "mqtt", "smtp", "ssh", "grpc"];

/** Begins to wait, starts the server once the port has been seen closed, and gives the server. */
async function waitsFor<Server>(t: Scope, words: string, line: RegExp, start: () => Server) {
  const waiter = t.netrex(checkArgs(`--wait 200s ${words}`));
  await waiter.says(/connection refused/);
  const server = start();
  assertMatch((await waiter.exit()).stdout, line);
  return server;
}

/** A server that a check harms shows it within 300. A quick run makes do with fewer. */
const COUNT = Deno.env.get("NETREX_SLOW") ? 300 : 10;
const manyTimes = (t: Scope, words: string) =>
  passes(t, `${words} --count ${COUNT} --concurrency 2`, /^(ok .* 0% loss.*\n)+$/);

test("an open port, an echo server and another protocol pass no service's check", async (t) => {
  const everyScheme = (address: string) => SCHEMES.map((scheme) => `${scheme}://${address}`);
  const closing = t.listen().serve((socket) => socket.end());
  const web = greeter(t, "HTTP/1.1 400 Bad Request\r\n\r\n");
  await withEnoughTime(async (limit) => {
    const servers = [t.listen(), t.echoServer(), closing, web];
    const results = await resultsOf(t, [
      "-w",
      limit,
      ...servers.flatMap(({ address }) => everyScheme(address)),
    ]);
    assertEquals(results.map(({ ok }) => ok), Array(4 * SCHEMES.length).fill(false));
    for (const { target, detail } of results) {
      const cause = target.endsWith(web.address)
        ? /^expected .* and got "HTTP/
        : /^(expected|timed out|conn)/;
      assertMatch(detail, cause, `${target}: ${detail}`);
    }
  });
});

test("a server that says it is not ready fails with its own words", async (t) => {
  const ftp = t.listen().serve(async (socket) => {
    await socket.send("220 FTP ready\r\n500 Unknown command\r\n221 Bye\r\n");
  });
  const controller = Uint8Array.of(
    0,
    0,
    0,
    16,
    ...new TextEncoder().encode("ntrx"),
    0,
    0,
    0,
    0,
    0,
    1,
    0,
    18,
    0,
    0,
    0,
    3,
  );
  const results = await resultsOf(t, [
    `smtp://${greeter(t, "421 4.3.2 Service not available\r\n221 Bye\r\n").address}`,
    `smtp://${ftp.address}`,
    `mqtt://${greeter(t, Uint8Array.of(0x20, 2, 0, 3)).address}`,
    `nats://${greeter(t, 'INFO {"server_id":"a","ldm":true}\r\n').address}`,
    `ssh://${greeter(t, "Exceeded MaxStartups\r\n").address}`,
    `memcached://${greeter(t, "ERROR Too many open connections\r\n").address}`,
    `kafka://${greeter(t, controller).address}`,
  ]);
  assertEquals(results.map(({ ok, detail }) => ok || detail), [
    "not ready: 421 4.3.2 Service not available",
    'expected SMTP and got "500 Unknown command"',
    "not ready: the broker is unavailable",
    "not ready: the server is shutting down (lame duck mode)",
    "not ready: Exceeded MaxStartups",
    "not ready: ERROR Too many open connections",
    "it speaks Kafka, but takes no messages; is it a controller's port?",
  ]);
});

test("memcached passes with no login, either kind of login, and TLS", {
  needs: ["memcached", "openssl", "saslpasswd2"],
}, async (t) => {
  const [open, text, sasl, secure] = [1, 2, 3, 4].map(() => t.freePort());
  const { cert, key } = certificate(t);
  const servers = [
    await waitsFor(
      t,
      `memcached://127.0.0.1:${open}`,
      /^ok .*accepting clients \(1\./,
      () => memcachedServer(t, open),
    ),
    memcachedServer(t, text, "-Y", t.file("logins", "me:right\n")),
    memcachedServer(t, secure, "-Z", "-o", `ssl_chain_cert=${cert},ssl_key=${key}`),
  ];
  const accounts = t.path("accounts");
  await t.spawn(["saslpasswd2", "-pc", "-f", accounts, "me"], { input: "right" }).exit();
  t.file("memcached.conf", `mech_list: plain\nsasldb_path: ${accounts}\n`);
  const env = { SASL_CONF_PATH: t.path("") };
  t.spawn(`memcached -u root -l 127.0.0.1 -p ${sasl} -S`, { env });
  const urls = [open, text, sasl].map((port) => `memcached://127.0.0.1:${port}`).join(" ");
  await passes(t, `--wait 30 ${urls}`, /\n.*login required.*\n.*binary protocol/);
  await passes(t, `--wait 30 memcacheds://localhost:${secure} --ca ${cert}`, /TLSv1/);
  await manyTimes(t, urls);
  for (const { stderr } of servers) assertNotMatch(stderr, /fail|error/i);
  await loginsGive(t, {
    [`memcached://127.0.0.1:${open}`]: /^ok .*no login needed/,
    ...usualLogins((login) => `memcached://${login}127.0.0.1:${text}`),
    ...usualLogins((login) => `memcached://${login}127.0.0.1:${sasl}`),
  });
});

test("NATS passes with each kind of login and with TLS, and logs no error", {
  needs: ["nats-server", "openssl"],
}, async (t) => {
  const [open, user, token, secure] = [1, 2, 3, 4].map(() => t.freePort());
  const { cert, key } = certificate(t);
  const start = (port: number, ...options: string[]) =>
    t.spawn(["nats-server", "-a", "127.0.0.1", "-p", port, ...options]);
  const servers = [
    await waitsFor(
      t,
      `nats://127.0.0.1:${open}`,
      /^ok .*accepting clients \(2\./,
      () => start(open),
    ),
    start(user, "--user", "me", "--pass", "right"),
    start(token, "--auth", "sesame"),
    start(secure, "--tls", "--tlscert", cert, "--tlskey", key),
  ];
  const urls =
    `nats://127.0.0.1:${user} nats://me:right@127.0.0.1:${user} nats://sesame@127.0.0.1:${token}`;
  await passes(t, `--wait 30 ${urls}`, /login required.*\n.*\(2[\d.]+\).*\n.*\(2[\d.]+\)/);
  await passes(
    t,
    `--wait 30 nats://localhost:${secure} nats+tls://localhost:${secure} --ca ${cert}`,
    /TLSv1.*\n.*TLSv1/,
  );
  await manyTimes(t, `nats://127.0.0.1:${open} ${urls}`);
  for (const { stderr } of servers) assertNotMatch(stderr, /\[ERR\]/);
  await passes(t, `nats://me:wrong@127.0.0.1:${user}`, /login was refused/);
  await fails(t, `nats://localhost:${secure}`, /self-signed/);
  await fails(t, `natss://localhost:${open}`, /TLS turned off/);
  await loginsGive(t, {
    [`nats://127.0.0.1:${open}`]: /^ok .*no login needed/,
    [`nats://sesame@127.0.0.1:${token}`]: /^ok .*logged in/,
    ...usualLogins((login) => `nats://${login}127.0.0.1:${user}`),
  });
});

test("a full NATS server does not pass, with a login or without", {
  needs: ["nats-server"],
}, async (t) => {
  const port = t.freePort();
  const login = "authorization { user: me, password: right, timeout: 600 }";
  const config = t.file("nats.conf", `listen: 127.0.0.1:${port}\nmax_connections: 1\n${login}\n`);
  await t.spawn(["nats-server", "-c", config]).says(/Server is ready/);
  await (await t.connect(port)).expect("INFO");
  await fails(
    t,
    `nats://127.0.0.1:${port} nats://me:right@127.0.0.1:${port}`,
    /^(FAIL .*not ready: 'maximum connections exceeded'.*\n){2}$/,
  );
});

test("Mosquitto passes with and without a login and with TLS, and sees clean ends", {
  needs: ["mosquitto", "mosquitto_passwd", "openssl"],
}, async (t) => {
  const [open, closed, secure] = [1, 2, 3].map(() => t.freePort());
  const [{ cert, key }, logins] = [certificate(t), t.path("logins")];
  await t.spawn(["mosquitto_passwd", "-c", "-b", logins, "me", "right"]).exit();
  const urls = `mqtt://127.0.0.1:${open} mqtt://me:right@127.0.0.1:${closed}`;
  const server = await waitsFor(
    t,
    urls,
    /^(ok .*accepting clients \(\d.*\n){2}$/,
    () =>
      mosquittoServer(t, [
        [open, "allow_anonymous true"],
        [closed, `password_file ${logins}`],
        [secure, "allow_anonymous true", `certfile ${cert}`, `keyfile ${key}`],
      ]),
  );
  await passes(t, `--wait 30 mqtts://localhost:${secure} --ca ${cert}`, /TLSv1/);
  await manyTimes(t, urls);
  assertNotMatch(server.stderr, /error|closed its connection|not authorised|already connected/i);
  await passes(
    t,
    `mqtt://127.0.0.1:${closed} mqtt://me:wrong@127.0.0.1:${closed}`,
    /login required.*\n.*login was refused/,
  );
  await loginsGive(t, {
    [`mqtt://127.0.0.1:${open}`]: /^ok .*no login needed/,
    ...usualLogins((login) => `mqtt://${login}127.0.0.1:${closed}`),
  });
});

test(
  "sshd passes, and logs no error",
  { needs: ["/usr/sbin/sshd", "ssh-keygen", "root"], ...SLOW },
  async (t) => {
    const port = t.freePort();
    await t.spawn(["ssh-keygen", "-q", "-t", "ed25519", "-N", "", "-f", t.path("key")]).exit();
    Deno.mkdirSync("/run/sshd", { recursive: true });
    const options = [
      "-De",
      "-f",
      "/dev/null",
      "-h",
      t.path("key"),
      "-o",
      `ListenAddress=127.0.0.1:${port}`,
    ];
    const url = `ssh://me@127.0.0.1:${port}`;
    const server = await waitsFor(
      t,
      url,
      /^ok .*accepting clients \(OpenSSH/,
      () => t.spawn(["/usr/sbin/sshd", ...options]),
    );
    await manyTimes(t, url);
    await server.says(/Received disconnect .*netrex check/, 301);
    assertNotMatch(server.stderr, /error|kex_|reset|invalid|bad|fail/i);
  },
);

test(
  "OpenSMTPD passes, and sees each QUIT",
  { needs: ["smtpd", "root", "ip"], ...SLOW },
  async (t) => {
    // It asks DNS about each client, so it gets a host with no way out.
    const host = new Host(t);
    const config = t.file(
      "smtpd.conf",
      'listen on 127.0.0.1 hostname mail.test\naction "keep" mbox\nmatch for local action "keep"\n',
    );
    // Its socket and its queue have fixed paths. A process in a host has mounts of its own.
    const script =
      `mount -t tmpfs none /run; mount -t tmpfs -o mode=711 none /var/spool; exec smtpd -d -f ${config}`;
    const server = t.spawn(["sh", "-ec", script], { host });
    await passes(t, "--wait 200 smtp://127.0.0.1", /\(mail.test ESMTP OpenSMTPD\)/, { host });
    await passes(t, "smtp://127.0.0.1 --count 300", /300 of 300/, { host });
    await server.says(/disconnected reason=quit/, 301);
    assertNotMatch(server.stderr, /failed-command|reason=(?!quit)/);
    await fails(t, "smtp+starttls://127.0.0.1:25", /refused STARTTLS: 5/, { host });
  },
);

// The OpenSMTPD of Debian 12 cannot finish a TLS handshake.
test("aiosmtpd passes with STARTTLS and with TLS, while it demands a login", {
  needs: ["/usr/lib/python3/dist-packages/aiosmtpd", "openssl"],
}, async (t) => {
  const { cert, key } = certificate(t);
  const server = t.spawn([
    "/usr/bin/python3",
    "-uc",
    `
import asyncio, ssl
from aiosmtpd.smtp import SMTP, AuthResult
def check(server, session, envelope, mechanism, data):
    return AuthResult(success=tuple(data) == (b"me", b"right"), handled=False)
tls = ssl.create_default_context(ssl.Purpose.CLIENT_AUTH)
tls.load_cert_chain("${cert}", "${key}")
loop = asyncio.new_event_loop()
def serve(secure, **options):
    session = lambda: SMTP(object(), hostname="mail.test", auth_required=True, authenticator=check, loop=loop, **options)
    return loop.run_until_complete(loop.create_server(session, "127.0.0.1", 0, ssl=secure)).sockets[0].getsockname()[1]
print(serve(None, tls_context=tls, require_starttls=True), serve(tls), serve(None, tls_context=tls, auth_exclude_mechanism=["PLAIN"]))
loop.run_forever()`,
  ]);
  const [, starting, secure, older] = await server.prints(/(\d+) (\d+) (\d+)\n/);
  const urls =
    `smtp+tls://me:secret@localhost:${starting} smtps://localhost:${secure} --ca ${cert}`;
  await passes(t, urls, /mail.test.*TLSv1.*\n.*TLSv1/);
  await manyTimes(t, urls);
  assertEquals(server.stderr, "");
  await fails(t, `smtp+tls://localhost:${starting}`, /self-signed/);
  await loginsGive(t, {
    [`smtp://me:right@localhost:${starting}`]: /^FAIL .*it may with smtp\+tls/,
    ...usualLogins((login) => `smtp://${login}localhost:${starting}?tls=true&cafile=${cert}`),
    ...usualLogins((login) => `smtp+tls://${login}localhost:${older}?cafile=${cert}`),
  });
});

test("librdkafka's mock broker passes for Kafka", { needs: ["kcat", "openssl"] }, async (t) => {
  const mock = t.spawn("kcat -b 127.0.0.1:1 -X test.mock.num.brokers=1 -d mock -P -t topic");
  const [, address] = await mock.says(/bootstrap\.servers=(127\.0\.0\.1:\d+)/);
  await manyTimes(t, `kafka://${address}`);
  await passes(
    t,
    `kafka://127.0.0.1:${t.freePort()},${address}`,
    RegExp(`  ${address}: accepting clients`),
  );
  const { cert, key } = certificate(t);
  const [, secure] = await t.start(
    `forward tls://127.0.0.1:0 ${address} --cert ${cert} --key ${key}`,
  );
  await passes(t, `kafkas://localhost:${secure} --ca ${cert}`, /TLSv1/);
  await passes(t, "kafka:env:BROKERS", /^ok +kafka:/, { env: { BROKERS: address } });
  await passes(t, `kafka://${address} --require-login`, /no login needed/);
});

test(
  "etcd's health service passes, with TLS and without",
  { needs: ["etcd", "openssl"], ...SLOW },
  async (t) => {
    const [plain, secure, peer] = [1, 2, 3].map(() => t.freePort());
    const { cert, key } = certificate(t);
    const [clients, peers] = [
      `http://127.0.0.1:${plain},https://127.0.0.1:${secure}`,
      `http://127.0.0.1:${peer}`,
    ];
    const url = `grpc://127.0.0.1:${plain}`;
    const server = await waitsFor(t, url, /^ok .* SERVING/, () =>
      t.spawn(
        `etcd --data-dir ${
          t.path("etcd")
        } --cert-file ${cert} --key-file ${key} --listen-client-urls ${clients} --advertise-client-urls ${clients} --listen-peer-urls ${peers} --initial-advertise-peer-urls ${peers} --initial-cluster default=${peers}`,
      ));
    await passes(t, `--wait 30 grpcs://localhost:${secure} --ca ${cert}`, /SERVING, TLSv1/);
    await fails(t, `${url}/missing`, /knows no such service/);
    const before = server.stderr.length;
    await manyTimes(t, `${url} h2c://127.0.0.1:${plain}`);
    assertEquals(server.stderr.slice(before), "");
  },
);

test("a gRPC service is awaited by name, and may want a login", {
  needs: ["/usr/lib/python3/dist-packages/grpc"],
}, async (t) => {
  const server = t.spawn([
    "/usr/bin/python3",
    "-uc",
    `
import concurrent.futures, grpc
calls = []
def check(request, context):
    name = request[2:].decode()
    calls.append(name)
    if name == "private" and ("authorization", "Bearer sesame") not in context.invocation_metadata():
        context.abort(grpc.StatusCode.UNAUTHENTICATED, "who goes there?")
    return b"\\x08\\x02" if name == "shop.Cart" and calls.count(name) < 3 else b"\\x08\\x01"
health = grpc.method_handlers_generic_handler("grpc.health.v1.Health", {"Check": grpc.unary_unary_rpc_method_handler(check)})
servers = [grpc.server(concurrent.futures.ThreadPoolExecutor(1), each) for each in ([health], [])]
ports = [server.add_insecure_port("127.0.0.1:0") for server in servers]
servers[0].add_insecure_port("unix:${t.path("socket")}")
for server in servers: server.start()
print(*ports)
input()`,
  ]);
  const [, port, bare] = await server.prints(/(\d+) (\d+)\n/);
  const url = `grpc://127.0.0.1:${port}`;
  const { stderr } = await passes(t, `--wait 30 ${url}/shop.Cart`, /SERVING .*3 tries/);
  assertMatch(stderr, /not ready: NOT_SERVING/);
  await fails(
    t,
    `${url}/private grpc://127.0.0.1:${bare}`,
    /wants a login.*who goes there\?.*\n.*has no health service/,
  );
  await passes(t, [`${url}/private`, "-H", "Authorization: Bearer sesame"]);
  await passes(t, `grpc://localhost --unix-socket ${t.path("socket")}`);
});

function mongodbCommand(document: Record<string, unknown>) {
  const command = serialize(document);
  const header = new Uint8Array(Uint32Array.of(21 + command.length, 1, 0, 2013, 0).buffer);
  return Uint8Array.of(...header, 0, ...command);
}

test("MongoDB passes once it has a primary, with a login demanded, and with TLS", {
  needs: ["mongod", "openssl"],
  ...SLOW,
}, async (t) => {
  const [alone, member] = [t.freePort(), t.freePort()];
  const { cert, key } = certificate(t);
  const both = t.file("both.pem", Deno.readTextFileSync(cert) + Deno.readTextFileSync(key));
  const tls = [
    "--tlsMode",
    "allowTLS",
    "--tlsCertificateKeyFile",
    both,
    "--tlsCAFile",
    cert,
    "--tlsAllowConnectionsWithoutCertificates",
  ];
  const url = `mongodb://me:secret@localhost:${alone}/app?authSource=admin`;
  const server = await waitsFor(
    t,
    url,
    /^ok .*accepting clients/,
    () => mongodbServer(t, alone, "--auth", ...tls),
  );
  await passes(
    t,
    `${url}&tls=true&tlsCAFile=${cert} ${url}&ssl=true&tlsInsecure=true`,
    /days left \(.*\n.*not verified/,
  );
  await fails(t, `${url}&tls=true`, /self-signed/);
  const before = server.stdout.length;
  await manyTimes(t, url);
  assertNotMatch(server.stdout.slice(before), /"s":"[WEF]"/);

  // The first account is made without a login.
  const admin = await t.connect(alone);
  await admin.send(
    mongodbCommand({ createUser: "me", pwd: "right", roles: ["root"], $db: "admin" }),
  );
  await admin.readSome();
  const at = `localhost:${alone}`;
  await loginsGive(t, {
    ...usualLogins((login) => `mongodb://${login}${at}`),
    [`mongodb://me:right@${at}/app`]: /^FAIL .*Authentication failed/,
    [`mongodb://me:right@${at}/app?authSource=admin`]: /^ok .*logged in/,
    [`mongodb://me:right@${at}/?authMechanism=SCRAM-SHA-1`]: /^ok .*logged in/,
  });

  mongodbServer(t, member, "--replSet", "shop");
  const waiter = t.netrex(
    checkArgs(
      `--wait 200s mongodb://127.0.0.1:${t.freePort()},127.0.0.1:${member}/?replicaSet=shop`,
    ),
  );
  await waiter.says(/replica set is not initiated/);
  await (await t.connect(member)).send(mongodbCommand({ replSetInitiate: {}, $db: "admin" }));
  assertMatch((await waiter.exit()).stdout, /^ok .*primary of shop/);
  await passes(t, `mongodb://127.0.0.1:${member} --require-login`, /shop, no login needed/);
});

test("RabbitMQ passes with and without a login and with TLS", {
  needs: [RABBITMQ, "epmd", "openssl"],
  ...SLOW,
}, async (t) => {
  const [plain, secure] = [t.freePort(), t.freePort()];
  const { cert, key } = certificate(t);
  const url = `amqp://guest:guest@127.0.0.1:${plain}`;
  const server = await waitsFor(t, url, /^ok .*logged in/, () =>
    rabbitmqServer(t, [
      ...[
        `listeners.tcp.default = 127.0.0.1:${plain}`,
        `listeners.ssl.default = 127.0.0.1:${secure}`,
      ],
      ...[`ssl_options.certfile = ${cert}`, `ssl_options.keyfile = ${key}`],
      // At any other level the broker drops what it logs past 500 lines a second.
      "log.connection.level = debug",
    ]));
  await passes(
    t,
    `--wait 30 amqps://guest:guest@localhost:${secure}/%2F --ca ${cert}`,
    /logged in\), TLSv1/,
  );
  await manyTimes(t, url);
  await until("each end is logged", () => server.stdout.split("closing AMQP").length > 302);
  assertNotMatch(server.stdout, /unexpectedly closed|\[error\]/);
  await passes(
    t,
    `${url}/missing amqp://guest:wrong@127.0.0.1:${plain} amqp://127.0.0.1:${plain}`,
    /vhost missing not found.*\n.*login was refused.*\n.*accepting clients \(\d/,
  );
  await loginsGive(t, {
    [url]: /^ok .*logged in/,
    [`${url}/missing`]: /^FAIL .*vhost missing not found/,
    [`amqp://guest:wrong@127.0.0.1:${plain}`]: /^FAIL .*ACCESS_REFUSED/,
    [`amqp://127.0.0.1:${plain}`]: /^FAIL .*URL has none/,
  });
});

test("mongodb+srv:// finds its host in DNS, and only within its own domain", {
  needs: ["mongod", "dnsmasq", "root", "ip"],
  ...SLOW,
}, async (t) => {
  const host = new Host(t);
  host.hosts("127.0.0.1 one.shop.test");
  Deno.writeTextFileSync(`/etc/netns/${host.name}/resolv.conf`, "nameserver 127.0.0.1\n");
  const records = ["db.shop.test,one.shop.test", "db.other.test,one.shop.test"].map((record) =>
    `--srv-host=_mongodb._tcp.${record},27017`
  );
  records.push("--srv-host=_own._tcp.own.shop.test,one.shop.test,27017");
  records.push("--txt-record=db.shop.test,authSource=accounts");
  t.spawn(["dnsmasq", "-d", "-C", "/dev/null", "--no-resolv", "--local=/test/", ...records], {
    host,
  });
  const server = t.spawn(["mongod", "--dbpath", t.path(""), "--nounixsocket"], { host });
  const url = (name: string) => `mongodb+srv://me:secret@${name}.test/app?tls=false`;
  await passes(t, `--wait 200 ${url("db.shop")}`, undefined, { host });
  await passes(t, `${url("own.shop")}&srvServiceName=own`, undefined, { host });
  await fails(t, `${url("db.shop")} --require-login`, /Authentication failed/, { host });
  await server.prints(/"db":"accounts"/);
  await fails(
    t,
    `${url("db.other")} ${url("no.shop")}`,
    /no host in its own domain.*\n.*name not found/,
    { host },
  );
});
