// What only Windows has, under Wine. The peer of a pipe is Node's code, run by the download's Deno.
import { assertEquals, assertMatch } from "@std/assert";
import { dirname } from "node:path";
import { assertSameBytes, noise } from "../support/data.ts";
import { NETREX, ROOT, type Scope } from "../support/scope.ts";
import { until } from "../support/wait.ts";
import { assertEchoes, coreTest } from "./core/support.ts";

const FOLDER = `${dirname(NETREX)}/Program Files`;
const DENO = `${FOLDER}/lib/netrex.exe`;
const windowsPath = (path: string) => `Z:${path.replaceAll("/", "\\")}`;

function wine(t: Scope, argv: string[], options = {}) {
  return t.spawn([`${dirname(NETREX)}/run`, "/usr/lib/wine/wine64", ...argv], options);
}

function script(t: Scope, code: string) {
  return [
    DENO,
    "run",
    "-A",
    "--no-config",
    windowsPath(t.file(`${crypto.randomUUID()}.mjs`, code)),
  ];
}

const pipeName = () => `netrex-${crypto.randomUUID()}`;

coreTest(
  "a named pipe carries data both ways, past a half-close, for several clients",
  async (t) => {
    const name = pipeName();
    await t.netrex(`-L npipe:${name} -i echo -o none`).says(/^Listening on \\\\\.\\pipe\\netrex-/);
    const data = noise(2 << 20);
    const spellings = [`npipe:${name}`, `npipe:////./pipe/${name}`, `npipe:\\\\.\\pipe\\${name}`];
    for (
      const { code, bytes } of await Promise.all(
        spellings.map((to) => t.run([to], { input: data })),
      )
    ) {
      assertEquals(code, 0);
      assertSameBytes(bytes, data);
    }
    assertMatch((await t.run(`npipe:${name}x`)).stderr, /: no such file or directory\n$/);
    assertMatch(
      (await t.run([`npipe:\\\\far\\pipe\\x`])).stderr,
      /^netrex: bad pipe name .*this host/,
    );
  },
);

coreTest("forward reaches another program's pipe, and check probes it", async (t) => {
  const name = pipeName();
  const code = `import net from "node:net";
    net.createServer((client) => client.on("error", () => {}).pipe(client))
      .listen(String.raw\`\\\\.\\pipe\\${name}\`, () => console.log("ready"));`;
  await wine(t, script(t, code)).prints(/ready/);
  const [, port] = await t.start(`forward 127.0.0.1:0 npipe:${name}`);
  await assertEchoes(t, port);
  assertEquals((await t.run(`check npipe:${name} --send hi --expect hi`)).code, 0);
});

coreTest("another program reaches a pipe that forward serves", async (t) => {
  const name = pipeName();
  await t.netrex(`forward npipe:${name} ${t.echoServer().address}`).says(/^Listening/);
  const code = `import net from "node:net";
    const pipe = net.connect(String.raw\`\\\\.\\pipe\\${name}\`, () => pipe.write("hello"));
    pipe.on("data", (data) => console.log("got " + data));`;
  await wine(t, script(t, code)).prints(/got hello/);
});

for (const ending of ["its client leaves", "netrex is killed"]) {
  coreTest(`a command and its children end when ${ending}`, async (t) => {
    // The grandchild holds a connection, which closes only when it dies.
    const witness = t.listen();
    const code = `await Deno.connect({ port: ${witness.port} }); setInterval(() => {}, 1000);`;
    const [program, ...args] = script(t, code);
    const command = `"${windowsPath(program)}" ${args.join(" ")}`;
    const [server, port] = await t.start(["-L", "127.0.0.1:0", "-e", command]);
    const client = await t.connect(port);
    const held = await witness.accept();
    if (ending === "netrex is killed") server.kill("SIGKILL");
    else client.reset();
    await held.drain();
    if (ending === "its client leaves") assertEquals(server.status, undefined);
    else await until("the runtime has gone", () => t.descendants().length === 0);
  });
}

coreTest("check --start stops its server after the tests, and reports one that dies", async (t) => {
  const lineFor = (code: string) => {
    const [program, ...args] = script(t, code);
    return `"${windowsPath(program)}" ${args.join(" ")}`;
  };
  const [port, witness] = [t.freePort(), t.listen()];
  const serves = lineFor(
    `globalThis.held = await Deno.connect({ port: ${witness.port} });
    for await (const conn of Deno.listen({ hostname: "127.0.0.1", port: ${port} })) conn.close();`,
  );
  const target = `127.0.0.1:${port}`;
  const tested = await t.run(["check", "--start", serves, target, "--", "cmd", "/c", "exit 7"]);
  assertEquals(tested.code, 7, tested.stderr);
  await (await witness.accept()).drain();

  const dies = lineFor(`console.error("no port"); Deno.exit(3);`);
  const { code, stdout, stderr } = await t.run(["check", "--start", dies, target]);
  assertMatch(stdout, /exited with status 3/);
  assertMatch(stderr, /\| no port/);
  assertEquals(code, 1);
});

coreTest("a command gets the caller's variables, and none of the launcher's", async (t) => {
  const env = { MINE: "x", NODE_OPTIONS: "--require ./only-for-node.cjs" };
  const { stdout } = await t.run(`check --quiet ${t.listen().address} -- cmd /c set`, { env });
  const lines = stdout.split("\r\n");
  assertEquals(
    lines.filter((line) => /^(MINE|NODE_O|NETREX_(NAME|LENT|HELD)|DENO_DIS)/.test(line)),
    [
      "MINE=x",
      `NODE_OPTIONS=${env.NODE_OPTIONS}`,
    ],
  );
});

coreTest("what Windows cannot do is refused by name", async (t) => {
  for (
    const [args, why] of [
      ["--tos 4 localhost:9", /--tos is not available on Windows/],
      ["--iface eth0 localhost:9", /--iface is for UDP targets on Windows/],
      ["unix:x", /a named pipe is npipe:NAME/],
    ] as const
  ) {
    const { code, stderr } = await t.run(args);
    assertEquals(code, 2);
    assertMatch(stderr, why);
  }
});

coreTest("netrex.exe by itself says what is missing", async (t) => {
  Deno.copyFileSync(`${FOLDER}/netrex.exe`, t.path("netrex.exe"));
  const { code, stderr } = await wine(t, [t.path("netrex.exe"), "-V"]).exit();
  assertEquals(code, 1);
  assertMatch(stderr, /^netrex: cannot run .*unpack the whole download/);
});

coreTest("Wine still has the faults that the tests make way for", async (t) => {
  const compile = ["x86_64-w64-mingw32-gcc", `${ROOT}tests/platforms/wine_faults.c`, "-lws2_32"];
  assertEquals((await t.spawn([...compile, "-o", t.path("faults.exe")]).exit()).code, 0);
  assertEquals((await wine(t, [t.path("faults.exe")]).exit()).stdout.split("\r\n"), [
    "a second first instance: accepted",
    "an index in host order: refused",
    "an index in network order: accepted",
    "what was sent before the peer's end: cut",
    "a closed UDP port: would block",
    "",
  ]);
});

coreTest("a copy of netrex.exe that has another tool's name stands in for it", async (t) => {
  Deno.copyFileSync(`${FOLDER}/netrex.exe`, `${FOLDER}/NC.exe`);
  const argv = [`${FOLDER}/NC.exe`, "-N", "127.0.0.1", `${t.echoServer().port}`];
  const { stdout, stderr } = await wine(t, argv, { input: "hi" }).exit();
  assertEquals([stdout, stderr], ["hi", ""]);
});
