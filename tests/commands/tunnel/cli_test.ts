import { assert, assertEquals, assertMatch } from "@std/assert";
import { bytesOf } from "../../support/data.ts";
import { NETREX, test } from "../../support/scope.ts";
import {
  assertEchoes,
  PORTS,
  publicPort,
  spawnExpose,
  startRelay,
  TOKEN,
  WITH_TOKEN,
} from "../../support/tunnel.ts";

test("a relay with no token makes one, and the line that it prints works", {
  needs: ["unix"],
}, async (t) => {
  const relay = t.shell(`unset NETREX_TOKEN; exec "$NETREX" relay 127.0.0.1:0 ${PORTS} --quiet`);
  const [line, token] = await relay.says(/NETREX_TOKEN=([\da-f]{32}) netrex expose 3000 .*/);
  const command = line.replace(
    "netrex expose 3000",
    `exec ${NETREX} expose ${t.echoServer().port}`,
  );
  await assertEchoes(t, await publicPort(t.shell(command)));
  assertEquals(relay.stderr.split(token).length, 2);
});

test("a token file reads the same however it was saved, and beats the variable", async (t) => {
  const [, via] = await startRelay(t);
  const utf16 = (text: string) =>
    new Uint8Array(Uint16Array.from(text, (each) => each.charCodeAt(0)).buffer);
  const files = [
    bytesOf(`${TOKEN}\n`),
    bytesOf(`\ufeff ${TOKEN} \r\n\r\n`),
    utf16(`\ufeff${TOKEN}\r\n`),
    utf16(`\ufeff${TOKEN}\r\n`).map((_, at, bytes) => bytes[at ^ 1]),
  ];
  await Promise.all(files.map(async (bytes, at) => {
    const args = `${t.echoServer().address} --token-file ${t.file(`token${at}`, bytes)}`;
    const expose = spawnExpose(t, args, via, { env: { NETREX_TOKEN: "not the relay's token" } });
    await assertEchoes(t, await publicPort(expose));
  }));
});

test("a bad token is refused before anything opens, and is never quoted", async (t) => {
  const cases = [
    ["hunter2", /too short to resist guessing/],
    [" \n", /is empty/],
    ["hunter2hunter2hunter2\nhunter2", /more than one line/],
    ["hunter2".repeat(200), /longer than 1024/],
    ["hunter2hunter2hunter2\x01", /not plain text/],
  ] as const;
  await Promise.all(cases.map(async ([token, cause], at) => {
    const args = at % 2 ? "relay 127.0.0.1:0" : `expose 80 --via 127.0.0.1:${t.freePort()}`;
    const { code, stderr } = await t.run(args, { env: { NETREX_TOKEN: token } });
    assertEquals(code, 2);
    assertMatch(stderr, cause);
    assert(!stderr.includes("hunter2"));
  }));
});

test("a command line that cannot work gets one line and status 2", async (t) => {
  const [relay, via] = ["relay 127.0.0.1:0", `--via 127.0.0.1:${t.freePort()}`];
  const cases = [
    ["expose 80", /needs one TARGET and --via RELAY/],
    [`expose 80 81 --port 8080 ${via}`, /needs one TARGET/],
    [`expose 80x2 ${via}`, /xN has no effect/],
    ["expose 80 --via udp://127.0.0.1:1", /a tunnel runs over TCP/],
    ["expose 80 --via localhost:", /bad relay 'localhost:': write HOST or HOST:PORT/],
    [`expose 80 ${via} --port 70000`, /bad port/],
    [`expose 80 ${via} --insecure`, /--insecure needs a TLS target/],
    [`expose 80 ${via} --token-file ${t.path("missing")}`, /no such file/],
    [`expose 80 ${via} --allow 127.0.0.1 --bore`, /--allow cannot go with --bore/],
    [`${relay} --ports 9-1`, /put the lower port first/],
    [`${relay} --ports 0-10`, /ports start at 1/],
    [`${relay} -m 10001`, /from 1 to 10000/],
    [`${relay} 80`, /'80' is extra/],
    [`expose 80 ${via} --name a_b`, /up to 63 letters/],
    [`expose 80 ${via} --name a --port 8080`, /cannot go together/],
    [`expose a@80 a@81 ${via}`, /two targets cannot both have a/],
    [`expose a@udp://53 ${via}`, /a name is for HTTP/],
    [`expose 80 ${via} --host-header a/b`, /write rewrite, HOST or HOST:PORT/],
    [`expose udp://53 ${via} --proxy-protocol v2`, /needs a connection/],
    [`expose 80 ${via} --login-file ${t.file("login", "no colon")}`, /is not USER:PASSWORD/],
    [`${relay} --http 0`, /--http needs --domain/],
    [`${relay} --reach db`, /the port is missing/],
    [`forward 0 tls://db:1 ${via}`, /a relay reaches HOST:PORT/],
    ["forward 0 db:1 --give-up 1s", /--give-up needs --via/],
    [`expose 22 ${via} --private bob`, /a private service needs a name/],
    [`expose 443 ${via} --passthrough`, /--passthrough needs a name/],
    [`expose a@443 ${via} --passthrough --host-header a`, /cannot go with --passthrough/],
    [`expose 9000-9001@80-82 ${via}`, /it has 3 ports and asks for 2/],
    [`expose http://localhost:80/app ${via}`, /a URL with a path/],
    [`ssh ${via} -e cat`, /-e cannot go with --via/],
    [`${relay} --add-user ann`, /--add-user needs --users/],
    [`${relay} --https 0 --domain a.test --acme a@a.test`, /--acme needs --http 80/],
    [`${relay} --http 0 --domain a.test --redirect-http`, /--redirect-http needs --https/],
  ] as const;
  for (const [args, cause] of cases) {
    const { code, stderr } = await t.run(args, WITH_TOKEN);
    assertEquals([args, code], [args, 2]);
    assertMatch(stderr, /^netrex: .*\n$/);
    assertMatch(stderr, cause);
  }
});

test("--bind moves the public ports, and expose names that address", {
  needs: ["linux"],
}, async (t) => {
  const [, via] = await startRelay(t, "--bind 127.0.0.2");
  const expose = spawnExpose(t, t.echoServer().address, via);
  const [, port] = await expose.says(/Exposed \S+ at 127.0.0.2:(\d+)/);
  const visitor = await t.connect(Number(port), "127.0.0.2");
  await visitor.end("there");
  assertEquals(await visitor.text(), "there");
});

test("-p without --port is pointed out, since it does not choose the public port", async (t) => {
  const expose = spawnExpose(t, `${t.freePort()} -p ${t.freePort()}`, (await startRelay(t))[1]);
  await publicPort(expose);
  assertMatch(expose.stderr, /^netrex: warning: -p .* --port asks for a public port\nExposed/);
});
