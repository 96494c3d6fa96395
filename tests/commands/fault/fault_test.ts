import { assertEquals, assertMatch, assertRejects } from "@std/assert";
import { controlledForward, silence } from "../../support/control.ts";
import { textOf } from "../../support/data.ts";
import { test } from "../../support/scope.ts";

test("a shell adds, lists, changes and removes faults, and takes a forward down", async (t) => {
  const { open, port, server, controlPort } = await controlledForward(t);
  const env = { NETREX_CONTROL: `127.0.0.1:${controlPort}`, HTTP_PROXY: "http://127.0.0.1:1" };
  const fault = async (args) => {
    const { code, stdout, stderr } = await t.run(`fault ${args}`, { env });
    assertEquals([code, stderr], [0, ""], args);
    return stdout;
  };
  const [client, far] = await open();
  assertEquals(await fault("add down:delay=1h"), "Added delay to default: down:delay=1h\n");
  await far.send("held");
  const { next } = await silence(client);
  await fault("add up:dup=1 --name twice");
  await fault("change twice up:drop=0");
  assertEquals(
    await fault("list"),
    `default: 127.0.0.1:${port} -> ${server.address} (up, 1 open)\n` +
      "  delay: down:delay=1h\n    struck once\n  twice: up:drop=0\n    struck 0 times\n",
  );
  await fault("remove down:delay=1h");
  assertEquals(textOf(await next), "held");
  assertEquals(JSON.parse(await fault("clear --json")), [{
    name: "twice",
    fault: "up:drop=0",
    strikes: 0,
  }]);
  assertMatch(await fault("down"), /\(down\)/);
  await assertRejects(() => t.connect(port), Deno.errors.ConnectionRefused);
  const { enabled, faults } = JSON.parse(await fault("up --json"));
  assertEquals([enabled, faults], [true, []]);
  await open();
});

test(
  "over a Unix socket, several forwards are told apart by name",
  { needs: ["unix"] },
  async (t) => {
    const control = `--control unix:${t.path("control")}`;
    const netrex = t.netrex(`forward ${control}`);
    await netrex.says(/Control at unix:/);
    const steps = [
      ["clear", 1, /no forwards yet/],
      ["create 0 1 --forward db", 0, /^db: 127/],
      ["create 0 2 --forward cache", 0, /^cache: 127/],
      ["add delay=1s", 2, /--forward: there are db, cache/],
      ["add delay=1s --forward cach", 1, /did you mean cache\?/],
      ["add delay=soon --forward db", 2, /bad value 'soon'/],
      ["remove delay --forward db", 1, /no fault 'delay'; it has none/],
      ["delete --forward cache", 0, /^Deleted cache/],
      ["add delay=1s delay=2s", 0, /delay to db.*\n.*delay-2 to db/],
    ];
    for (const [args, code, says] of steps) {
      const result = await t.run(`fault ${args} ${control}`);
      assertEquals(result.code, code, args);
      assertMatch(result.stdout + result.stderr, says);
    }
    netrex.kill("SIGINT");
    assertEquals((await netrex.exit()).code, 0);
    await assertRejects(() => Deno.stat(t.path("control")), Deno.errors.NotFound);
  },
);

test("a mistake, or a port that is not a control port, gets one line", async (t) => {
  const other = t.listen().serve((socket) => socket.end("SSH-2.0-x\r\n"));
  const cases = [
    ["ad delay=1s", 2, /did you mean add\?/],
    ["down db", 2, /name a forward with --forward/],
    ["list", 2, /needs --control ADDR, or NETREX_CONTROL/],
    [`list --control ${t.freePort()}`, 1, /cannot reach the control port .*refused/],
    [`list --control ${other.address}`, 1, /cannot reach the control port .*HTTP/],
  ];
  for (const [args, code, cause] of cases) {
    const result = await t.run(`fault ${args}`);
    assertEquals([result.code, result.stderr.split("\n").length], [code, 2], args);
    assertMatch(result.stderr, cause);
  }
});
