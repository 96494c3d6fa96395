// bore is in no package that the tests can install, so its lines are held to its known output.
import { assertEquals, assertMatch, assertNotMatch } from "@std/assert";
import { type Scope, test } from "../../support/scope.ts";

/** bore's control port is fixed, so each test takes a loopback address of its own. */
const ownAddress = () =>
  `127.${[1, 2, 3].map(() => 1 + Math.floor(Math.random() * 254)).join(".")}`;
const linux = { needs: ["linux"] };

const WAYS = {
  "as it is": (t: Scope, args: string, env = {}) => t.netrex(`as bore ${args}`, { env }),
  "as --show prints it": (t: Scope, args: string, env = {}) =>
    t.shell(
      `netrex() { exec "$NETREX" "$@"; }; set -a; eval "$("$NETREX" as --show bore ${args})"`,
      { env: { BORE_SECRET: /-s (\S+)/.exec(args)?.[1] ?? "", ...env } },
    ),
};

for (const [way, bore] of Object.entries(WAYS)) {
  test(`bore server and bore local publish a port, ${way}`, linux, async (t) => {
    const [host, port, target] = [ownAddress(), t.freePort(), t.echoServer()];
    const server = bore(t, `server --bind-addr ${host} --min-port=${port} -s open`, {
      BORE_MAX_PORT: `${port}`,
    });
    await server.prints(/^\S+Z {2}INFO bore_cli::server: server listening addr=[\d.]+:7835$/m);
    const wrong = await bore(t, `local ${target.port} --to ${host} -s shut`).exit();
    assertEquals([wrong.code, wrong.stdout], [1, ""]);
    assertMatch(wrong.stderr, /^Error: .*server error: invalid secret$/m);
    const client = bore(t, "local -l 127.0.0.1", {
      ...{ BORE_SERVER: host, BORE_SECRET: "open" },
      BORE_LOCAL_PORT: `${target.port}`,
    });
    assertEquals((await client.prints(/ listening at (\S+)\n/))[1], `${host}:${port}`);
    const visitor = await t.connect(port, host);
    await visitor.end("hello");
    assertEquals(await visitor.text(), "hello");
    await client.prints(/new connection\n/);
    server.kill();
    assertEquals([(await server.exit()).code, (await client.exit()).code], [143, 0]);
  });
}

test("bore's lines become native ones, and never show the secret", async (t) => {
  const shown = async (args: string) => await t.run(`as --show bore ${args}`);
  const rest = "--bore --dialect bore --drain 0";
  assertEquals(
    (await shown("local 8000 -t far.example -p 9000")).stdout,
    `netrex expose localhost:8000 --via far.example:7835 --port 9000 --no-reconnect ${rest} --no-token\n`,
  );
  const { stdout, stderr } = await shown("server --secret hunter2 --bind-tunnels 127.0.0.1");
  assertEquals(
    stdout,
    `NETREX_TOKEN="$BORE_SECRET" netrex relay 0.0.0.0:7835 --ports 1024-65535 --bind 127.0.0.1 ${rest}\n`,
  );
  assertNotMatch(stderr, /hunter2/);
  const mistakes = ["local 8000", "local x --to a", "server --min-port 9 --max-port 8", "admin"];
  for (const args of mistakes) assertEquals((await shown(args)).code, 2, args);
});

test("a visitor is closed cleanly when the local service is down", linux, async (t) => {
  const [host, port] = [ownAddress(), t.freePort()];
  await t.netrex(`as bore server --bind-addr ${host} --min-port ${port} --max-port ${port}`)
    .prints(/server listening/);
  await t.netrex(`as bore local ${t.freePort()} --to ${host}`).prints(/listening at/);
  const visitor = await t.connect(port, host);
  await visitor.send("GET / HTTP/1.0\r\n\r\n");
  assertEquals(await visitor.text(), "");
});
