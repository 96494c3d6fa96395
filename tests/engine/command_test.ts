// `-- COMMAND` beside the routes.
import { assert, assertEquals, assertMatch } from "@std/assert";
import { noise } from "../support/data.ts";
import { NETREX, test } from "../support/scope.ts";
import { assertEchoes, startRelay, WITH_TOKEN } from "../support/tunnel.ts";

const shell = (line, script) => [...line.split(" "), "--", "sh", "-c", script, NETREX];
const ECHO = `echo hello | "$0" $NETREX_ADDRESS`;

test("forward, expose and replay run a command once ready, and exit as it does", async (t) => {
  const { address } = t.echoServer();
  const [, via] = await startRelay(t, `--reach ${address}`);
  const capture = t.path("capture");
  await t.run(`${address} --record ${capture}`, { input: "hello\n" });
  for (
    const line of [
      `forward 0 ${address}`,
      `forward 0 ${address} --via 127.0.0.1:${via}`,
      `expose ${address} --via 127.0.0.1:${via}`,
      `replay ${capture} -l 0 --verify`,
      `replay ${capture} -L 0 --verify`,
    ]
  ) {
    const script = `${ECHO}; [ \${NETREX_ADDRESS##*:} = $NETREX_PORT ] && exit 3`;
    const { code, stdout } = await t.run(shell(line, script), WITH_TOKEN);
    assertEquals([code, stdout], [3, "hello\n"], line);
  }
  const { code, stderr } = await t.run(shell(`replay ${capture} -L 0 --verify`, "true"));
  assertEquals(code, 1);
  assertMatch(stderr, /before a client came/);
});

test("what the command sent just before its end still arrives", async (t) => {
  const server = t.listen();
  const data = noise(20_000);
  const script = `"$0" --send-only $NETREX_ADDRESS < ${t.file("data", data)}`;
  const netrex = t.netrex(shell(`forward 0 ${server.address} --fault up:delay=1500ms`, script));
  const far = await server.accept();
  assertEquals(await far.readAll(), data);
  far.close();
  assertEquals((await netrex.exit()).code, 0);
});

test("data that the drain cuts off fails the run, and an idle connection only warns", async (t) => {
  const cases = [['yes | "$0"', 1, /cut off data/], ['"$0" -d', 0, /warning: cut off connections/]];
  for (const [client, status, message] of cases) {
    const server = t.listen();
    const script = `${client} $NETREX_ADDRESS$NETREX_DB_ADDRESS & read line`;
    const file = t.file("up", `db: forward 0 ${server.address} --drain 300ms`);
    for (const line of [`forward 0 ${server.address} --drain 300ms`, `up ${file}`]) {
      const netrex = t.netrex(shell(line, script));
      const far = await server.accept();
      if (status === 1) await far.expect("y\n");
      await netrex.says(/Connected from/, 2);
      await netrex.end("\n");
      const { code, stderr } = await netrex.exit();
      assertEquals(code, status, stderr);
      assertMatch(stderr, message);
    }
  }
});

test("Ctrl-C at a terminal is the command's, however often", {
  needs: ["linux", "script"],
}, async (t) => {
  const prompt = t.file(
    "prompt",
    `trap 'echo heard$((n += 1))' INT; echo up; until read line; do :; done; exit 4`,
  );
  const terminal = t.spawn(
    ["script", "-qec", `exec "$NETREX" forward 0 1 -- sh ${prompt}`, "/dev/null"],
    { env: { NETREX, SHELL: "/bin/sh" } },
  );
  await terminal.prints(/^up/m);
  for (const count of [1, 2, 3]) {
    await terminal.write("\x03");
    await terminal.prints(new RegExp(`heard${count}`));
  }
  await terminal.write("\n");
  assertEquals((await terminal.exit()).code, 4);
});

test("only the command can use a control port that nobody asked for", async (t) => {
  const script = `"$0" fault add delay=1ms && echo $NETREX_CONTROL && read line`;
  const netrex = t.netrex(shell("forward 0 1", script));
  const [url] = await netrex.prints(/http:\S+/);
  const response = await fetch(`${url}/api/forwards`);
  await response.body.cancel();
  assertEquals(response.status, 401);
  await netrex.end("\n");
  assertEquals((await netrex.exit()).code, 0);
});

test("a signal goes to the command, which keeps its routes; a second kills it", async (t) => {
  const line = `forward 0 ${t.echoServer().address}`;
  const polite = t.netrex(shell(line, `trap '${ECHO}; exit 5' TERM; echo up; read line`));
  const deaf = t.netrex(
    shell(line, `trap 'echo heard' TERM; echo up; while :; do read line; done`),
  );
  for (const each of [polite, deaf]) {
    await each.prints(/up/);
    each.kill();
  }
  const { code, stdout } = await polite.exit();
  assertEquals([code, stdout], [5, "up\nhello\n"]);
  await deaf.prints(/heard/);
  deaf.kill();
  assertEquals((await deaf.exit()).code, 137);
});

test("the command is ended when its routes break for good", async (t) => {
  const [relay, via] = await startRelay(t);
  const line = `expose 1 --via 127.0.0.1:${via} --give-up 3s`;
  const expose = t.netrex(shell(line, "echo up; exec sleep 60"), WITH_TOKEN);
  await expose.prints(/up/);
  relay.kill("SIGINT");
  const { code, stderr } = await expose.exit();
  assertEquals(code, 1);
  assertMatch(stderr, /gave up on the relay/);
});

test("-- before an address still only ends the options", async (t) => {
  const { address } = t.echoServer();
  for (
    const line of [
      `-- 127.0.0.1:0 ${address}`,
      `127.0.0.1:0 -- ${address}`,
      `127.0.0.1:0 ${address} -- ${address}`,
      `--control 0 -- 127.0.0.1:0 ${address}`,
      `-- 127.0.0.1:0 ${address} -- sleep 60`,
    ]
  ) {
    const [netrex, port] = await t.start(`forward ${line}`);
    (await assertEchoes(t, port)).close();
    netrex.kill();
    await netrex.exit();
  }
  const capture = t.path("capture");
  await t.run(`${address} --record ${capture}`, { input: "hello" });
  assert((await t.run(`replay -- ${capture}`)).stdout.includes("TCP"));
  assertEquals((await t.run(`replay ${capture} --verify -- ${address}`)).code, 0);
  const mistakes = [["-- db:99999", 2, /bad port/], ["-- no-such-program", 127, /cannot run/]];
  for (const [rest, status, cause] of mistakes) {
    const { code, stderr } = await t.run(`forward 0 1 ${rest}`);
    assertEquals(code, status);
    assertMatch(stderr, cause);
  }
});
