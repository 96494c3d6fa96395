import { assertEquals, assertMatch } from "@std/assert";
import { test } from "../support/scope.ts";

const [unix, linux] = [{ needs: ["unix"] }, { needs: ["linux"] }];

/** On Linux without epoll, the runtime starts commands. */
const throughLibc = { needs: ["linux"], env: { NETREX_PORTABLE: "0" } };

test("-e runs in a working directory that has been removed", throughLibc, async (t) => {
  Deno.mkdirSync(t.path("gone"));
  const [, port] = await t.start(["-l", "127.0.0.1:0", "-e", "readlink /proc/self/cwd"], {
    cwd: t.path("gone"),
  });
  Deno.removeSync(t.path("gone"));
  assertMatch(await (await t.connect(port)).text(), /\/gone \(deleted\)\n$/);
});

test("a command runs in a working directory that its user may not enter", {
  ...throughLibc,
  needs: ["root"],
}, async (t) => {
  Deno.mkdirSync(t.path("private"), { mode: 0o700 });
  const [, port] = await t.start([
    "join",
    "listen:127.0.0.1:0",
    "shell:readlink /proc/self/cwd",
    "--user",
    "12:34",
  ], { cwd: t.path("private") });
  assertEquals(await (await t.connect(port)).text(), `${t.path("private")}\n`);
});

test("--no-shell splits a command into words and expands nothing", unix, async (t) => {
  const [, port] = await t.start([
    "-l",
    "127.0.0.1:0",
    "--no-shell",
    "-e",
    `printf [%s] $HOME 'a  b' "c\\"d" e\\ f '' ;`,
  ]);
  assertEquals(await (await t.connect(port)).text(), '[$HOME][a  b][c"d][e f][][;]');
});

test(
  "a command ignores no signal of netrex's, and inherits none of its sockets",
  linux,
  async (t) => {
    const [, port] = await t.start([
      "-l",
      "127.0.0.1:0",
      "-e",
      "sh -c 'kill -PIPE $$'; echo $?; ls -l /proc/$$/fd | grep -c socket:",
    ]);
    assertEquals(await (await t.connect(port)).text(), "141\n0\n");
  },
);

test("a shared command that dies before anyone comes ends the run", unix, async (t) => {
  const failed = await t.run(["-L", "127.0.0.1:0", "--exec-shared", "echo partial; exit 3"]);
  assertEquals(failed.code, 1);
  assertMatch(failed.stderr, /'echo partial; exit 3' exited with status 3/);
  assertEquals((await t.run("-L 127.0.0.1:0 --exec-shared true")).code, 0);
  assertEquals((await t.run(`-R 127.0.0.1:${t.freePort()} --exec-shared true`)).code, 0);
});

test("what a shared command wrote before it exited is kept for the first peer", unix, async (t) => {
  const [server, port] = await t.start([
    "-L",
    "127.0.0.1:0",
    "--exec-shared",
    "echo hello; echo done >&2",
  ]);
  await server.says(/^done/);
  assertEquals(await (await t.connect(port)).text(), "hello\n");
  assertEquals((await server.exit()).code, 0);
});
