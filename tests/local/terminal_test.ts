import { assertEquals, assertMatch, assertNotMatch } from "@std/assert";
import { noise } from "../support/data.ts";
import { NETREX, test } from "../support/scope.ts";

const options = { needs: ["linux", "script"] };

/** Runs a script on a pseudo-terminal. What is written to the result is typed. */
const onTerminal = (t, script) =>
  t.spawn(["script", "-qec", script, "/dev/null"], { env: { NETREX, SHELL: "/bin/sh" } });

test(
  "with an idle terminal, it prints the peer's line and exits when the peer does",
  options,
  async (t) => {
    const server = t.listen().serve((socket) => socket.end("a line\n"));
    const { code, stdout } = await onTerminal(t, `"$NETREX" --quiet ${server.address}`).exit();
    assertEquals([code, stdout], [0, "a line\r\n"]);
  },
);

test("by default a terminal sends edited lines", options, async (t) => {
  const server = t.listen();
  const terminal = onTerminal(t, `"$NETREX" ${server.address}`);
  const socket = await server.accept();
  await terminal.write("helx\x7flo\r\x04");
  assertEquals(await socket.text(), "hello\n");
});

const ENDINGS = {
  "the peer ends": (_terminal, socket) => socket.close(),
  "the peer resets": (_terminal, socket) => socket.reset(),
  "Ctrl-C": (terminal) => terminal.write("\x03"),
  "Ctrl-D": (terminal, socket) => terminal.write("\x04").then(() => socket.echo()),
};

for (const [name, end] of Object.entries(ENDINGS)) {
  test(
    `-i stdin sends and echoes each key, and restores the terminal after ${name}`,
    options,
    async (t) => {
      const server = t.listen();
      const script = `trap : INT; stty -g; "$NETREX" -i stdin ${server.address} >${
        t.path("out")
      }; echo; stty -g`;
      const terminal = onTerminal(t, script);
      const socket = await server.accept();
      await terminal.prints(/Connected/);
      for (const [key, sent] of ["XX", "YY", "\r\n"]) {
        await terminal.write(key);
        await socket.expect(sent);
      }
      await end(terminal, socket);
      const { stdout } = await terminal.exit();
      const lines = stdout.trim().split("\r\n");
      assertEquals(lines.at(-1), lines[0]);
      assertMatch(stdout, /^XY\r$/m);
      assertEquals(Deno.readTextFileSync(t.path("out")), "");
    },
  );
}

test(
  "a slow file transfer shows one progress line, which stays out of the payload",
  options,
  async (t) => {
    const file = t.file("in", noise(2.5e6));
    const script = `"$NETREX" ${t.echoServer().address} --fault up:rate=1MB/s <${file} >${
      t.path("out")
    }`;
    const { stdout } = await onTerminal(t, `${script} && cmp ${file} ${t.path("out")} && echo same`)
      .exit();
    assertMatch(stdout, /[\d.]+ .B sent, [\d.]+ .B\/s, \d+%, \w+ left; [\d.]+ .B received, /);
    assertEquals(stdout.split("\n").length, 4);
    assertMatch(stdout, /same\r\n$/);
  },
);

test("there is no progress line where payload goes to the terminal", options, async (t) => {
  const file = t.file("in", "x".repeat(2_000));
  const script = `"$NETREX" ${t.echoServer().address} --fault up:rate=1KB/s <${file}`;
  assertNotMatch((await onTerminal(t, script).exit()).stdout, /sent, /);
});

test("--stats uses readable units on a terminal", options, async (t) => {
  const script = `"$NETREX" ${t.echoServer().address} -i fixed --ss 1MB --count 3 -o none --stats`;
  assertMatch(
    (await onTerminal(t, script).exit()).stdout,
    /Total in 3.0 MB .*, out 3.0 MB \(3 chunks\)/,
  );
});

test(
  "a background job goes on receiving, and reads the terminal once in front",
  options,
  async (t) => {
    const server = t.listen();
    const terminal = onTerminal(t, `set -m; "$NETREX" ${server.address} & read go; fg`);
    const socket = await server.accept();
    for (const word of ["first", "second"]) {
      await socket.send(word);
      await terminal.prints(new RegExp(word));
    }
    await terminal.write("\rtyped\r");
    await socket.expect("typed\n");
    socket.close();
    assertEquals((await terminal.exit()).code, 0);
  },
);
