import { assert, assertEquals, assertMatch } from "@std/assert";
import { shellQuote } from "../../../scripts/build/files.ts";
import { NETREX, type Scope, test } from "../../support/scope.ts";
import { until } from "../../support/wait.ts";

const unix = { needs: ["unix"] };
const linux = { needs: ["linux", "setsid"] };

/** A server that is ready once it has made the file `name`, and logs its SIGTERM. */
const server = (name: string, before = "") =>
  `trap 'echo bye; echo ${name} >>stopped; exit' TERM; ${before} echo $$ >${name}.new; mv ${name}.new ${name}; sleep 600 & wait`;

const start = (t: Scope, args: string[], env = {}) =>
  t.netrex(["check", ...args], { cwd: t.path(""), stdin: "null", env });
const read = (t: Scope, name: string) => Deno.readTextFileSync(t.path(name));

test(
  "--start waits, tests, stops the last first, and gives the tests' status",
  unix,
  async (t) => {
    t.file("more", `file:b --start "${server("b", "echo hello from b >&2;")}"`);
    const { code, stdout, stderr } = await start(t, [
      ...[
        "--start",
        server("a", 'echo "$NODE_OPTIONS,$NETREX_KEEPER,$DENO_NO_PACKAGE_JSON" >env;'),
      ],
      ...[
        "file:a",
        "--from",
        "more",
        "--",
        "sh",
        "-c",
        "kill -0 $(cat a b) && echo tested; exit 7",
      ],
    ], { NODE_OPTIONS: "--require ./only-for-node.cjs" }).exit();
    assertMatch(stdout, /^ok +file:a .*\nok +file:b .*\ntested\n$/);
    assertMatch(stderr, /^ {2}\| hello from b$/m);
    assertEquals([code, read(t, "stopped"), t.descendants()], [7, "b\na\n", []]);
    assertMatch(read(t, "env"), /^--require \.\/only-for-node\.cjs,,/);
  },
);

test("--start fails at once when the server dies, with its last lines", unix, async (t) => {
  const dies = String.raw`sleep 600 & seq 100; printf '\033[31mno port\033[0m' >&2; exit 3`;
  const args = ["--start", dies, "--wait", "forever", "file:a", "--", "echo", "tested"];
  const { code, stdout, stderr } = await start(t, args).exit();
  assertMatch(stdout, /^FAIL +--start 'sleep .* exited with status 3 .*\nFAIL +file:a .*\n$/);
  assertMatch(stderr, /:\n {2}\| 82\n( {2}\| \d+\n){18} {2}\| no port\nnetrex: not running/);
  assertEquals([code, t.descendants()], [1, []]);
});

test("--start leaves nothing when netrex is killed", unix, async (t) => {
  const netrex = start(t, [
    "--start",
    server("a"),
    "file:a",
    "--",
    "sh",
    "-c",
    "echo $$; exec sleep 600",
  ]);
  const [, tests] = await netrex.prints(/^(\d+)\n/m);
  netrex.kill("SIGKILL");
  await netrex.child.status;
  Deno.kill(Number(tests), "SIGKILL");
  await until("the server is gone", () => t.descendants().length === 0);
});

test("--start stops a daemon that left its group, and kills what ignores SIGTERM", {
  ...linux,
  slow: true,
}, async (t) => {
  const escapes = t.isPortable ? "" : "setsid";
  const daemon = `(${escapes} sh -c 'trap "" TERM; touch a; exec sleep 600' &); sleep 600`;
  const { code } = await start(t, ["--start", daemon, "file:a"]).exit();
  assertEquals([code, t.descendants()], [0, []]);
});

test("--start takes a command that leaves its server in the background", linux, async (t) => {
  const line = `${t.isPortable ? "" : "setsid"} sh -c ${shellQuote(server("a"))} &`;
  const { code } = await start(t, ["--start", line, "file:a", "--stable", "300ms"]).exit();
  assertEquals([code, read(t, "stopped"), t.descendants()], [0, "a\n", []]);
});

test("--start passes a signal to the tests, and then stops the server", unix, async (t) => {
  const tests = "trap 'kill -0 $(cat a) && exit 9' TERM; echo testing; while sleep 0.1; do :; done";
  const testing = start(t, ["--start", server("a"), "file:a", "--", "sh", "-c", tests]);
  const waiting = start(t, ["--start", server("b", "echo hi;"), "file:never", "-v"]);
  await Promise.all([testing.prints(/testing/), waiting.says(/\| hi$/)]);
  for (const each of [testing, waiting]) each.kill("SIGTERM");
  assertEquals([(await testing.exit()).code, (await waiting.exit()).code], [9, 143]);
  assertEquals([read(t, "stopped").split("\n").sort(), t.descendants()], [["", "a", "b"], []]);
});

test(
  "--start ends the tests when the server crashes, but not when it finishes",
  unix,
  async (t) => {
    const until = (name: string) => `until [ -e ${name} ]; do sleep 0.05; done`;
    const [crash, finish] = [4, 0].map((status) =>
      start(t, [
        ...["--start", `touch up${status}; ${until(`go${status}`)}; echo why; exit ${status}`],
        ...[`file:up${status}`, "--", "sh", "-c", `touch go${status}; ${until("end")}`],
      ])
    );
    const { code, stderr } = await crash.exit();
    assertMatch(stderr, /\| why\nnetrex: '.*' exited with status 4\n$/);
    await finish.says(/warning: .* exited with status 0/);
    t.file("end", "");
    assertEquals([code, (await finish.exit()).code], [1, 0]);
  },
);

test("--start refuses a stale server, and wrong input", unix, async (t) => {
  const { address } = t.listen();
  const env = { LINES: `file:a\n${address} --start 'touch started'` };
  const rows: [string[], number, RegExp][] = [
    [["--start", "touch started", address, "--", "touch", "started"], 1, /^FAIL .* already up/],
    [["--start", "touch started", "--any", address, "file:a"], 1, /^FAIL .* already up/],
    [["--from", "env:LINES"], 1, /^FAIL .* already up/],
    [["--from", "env:UNSET"], 2, /that variable is not set/],
    [["--start", server("c"), address, "file:c"], 0, /^ok .*\nok /],
    [["--start", "true", "file:a"], 1, /status 0; a server must stay in the foreground/],
    [["--start", "no-such-program", "file:a"], 1, /status 127[^]*not found/],
    [["--start", " ", "file:a"], 2, /--start needs a command/],
  ];
  for (const [args, status, pattern] of rows) {
    const { code, stdout, stderr } = await start(t, args, env).exit();
    assertMatch(stdout + stderr, pattern);
    assertEquals(code, status, stderr);
  }
  assert(![...Deno.readDirSync(t.path(""))].some(({ name }) => name === "started"));
});

test(
  "--start on a line of up is started again when it dies, and stopped with it",
  unix,
  async (t) => {
    const port = t.freePort();
    const app = `echo $$ $NETREX_DB_PORT >app; exec "$NETREX" -L 127.0.0.1:${port} -i echo`;
    const file = t.file(
      "stack",
      `db: forward 127.0.0.1:0 127.0.0.1:1\napp: check --start '${app}' 127.0.0.1:${port}`,
    );
    const up = t.netrex(["up", file], { env: { NETREX }, cwd: t.path("") });
    await up.says(/^app: ok /);
    const [pid, dbPort] = read(t, "app").split(" ").map(Number);
    assertEquals(dbPort, await up.port());
    Deno.kill(pid, "SIGKILL");
    await up.says(/app: .* exited with status 137; will try again/);
    await up.says(/^app: ok /, 2);
    up.kill("SIGTERM");
    assertEquals([(await up.exit()).code, t.descendants()], [0, []]);
  },
);
