import { assertEquals, assertMatch, assertThrows } from "@std/assert";
import { assertSameBytes, noise } from "../support/data.ts";
import { test } from "../support/scope.ts";
import { Server } from "../support/sockets.ts";
import { pause, until } from "../support/wait.ts";

const unix = { needs: ["unix"] };

async function listening(t, args, options?) {
  const netrex = t.netrex(args, options);
  await netrex.says(/Listening on .*family Unix/);
  return netrex;
}

const assertGone = (path) => assertThrows(() => Deno.lstatSync(path), Deno.errors.NotFound);

test("-lU and -U carry a stream, and the file is removed", unix, async (t) => {
  const [path, data] = [t.path("a=bx2.sock"), noise(5e6)];
  const server = await listening(t, `-lU ${path}`, { input: "hello" });
  assertEquals((await t.run(`-N -U ${path}`, { input: data })).stdout, "hello");
  assertSameBytes((await server.exit()).bytes, data);
  assertGone(path);
});

test("forward reaches a Unix socket, half-close included", unix, async (t) => {
  const server = t.own(new Server(Deno.listen({ transport: "unix", path: t.path("app") })));
  server.serve(async (socket) => socket.end(await socket.readAll()));
  const [forwarder, port] = await t.start(`forward 127.0.0.1:0 ${server.address}`);
  const baseline = forwarder.baseline();
  assertSameBytes((await t.run(`127.0.0.1:${port}`, { input: noise(2e6) })).bytes, noise(2e6));
  await forwarder.returnsTo(baseline);
});

for (const [scheme, socat] of [["unix", "CONNECT"], ["unixgram", "SENDTO"]]) {
  test(
    `${scheme}: socat reaches a path and an abstract name`,
    { needs: ["linux", "socat"] },
    async (t) => {
      const name = crypto.randomUUID();
      await listening(t, `-L ${scheme}:${t.path("s")} -L ${scheme}:@${name} -i echo`);
      for (
        const address of [
          `UNIX-${socat}:${t.path("s")},bind=${t.path("c")}`,
          `ABSTRACT-${socat}:${name},bind=c${name}`,
        ]
      ) {
        const client = t.spawn(["socat", "-", address]);
        await client.write("hi");
        await client.prints(/^hi$/);
      }
      assertEquals((await t.run(`${scheme}:@${name}`, { input: "own" })).stdout, "own");
    },
  );

  test(
    `${scheme}: a stale file is replaced, and a live one or an ordinary file left alone`,
    unix,
    async (t) => {
      const address = `${scheme}:${t.path("s")}`;
      const killed = await listening(t, `-l ${address}`);
      killed.kill("SIGKILL");
      await killed.exit();
      const live = await listening(t, `-l ${address}`);
      for (const rival of ["unix", "unixgram"]) {
        const { code, stderr } = await t.run(`-l ${rival}:${t.path("s")}`);
        assertEquals(code, 1);
        assertMatch(stderr, /already in use by a running program/);
      }
      await t.run(`${address} --eai`, { input: "unharmed" });
      await live.prints(/unharmed/);
      live.kill();
      await live.exit();
      assertGone(t.path("s"));

      t.file("s", "precious");
      assertMatch((await t.run(`-l ${address}`)).stderr, /not a socket/);
      assertEquals(Deno.readTextFileSync(t.path("s")), "precious");
    },
  );

  test(`${scheme}: a file that has taken the socket's place is not removed`, unix, async (t) => {
    const server = await listening(t, `-L ${scheme}:${t.path("s")}`);
    Deno.removeSync(t.path("s"));
    t.file("s", "newcomer");
    server.kill();
    assertEquals((await server.exit()).code, 0);
    assertEquals(Deno.readTextFileSync(t.path("s")), "newcomer");
  });
}

test(
  "Unix datagrams wait for a slow reader instead of being dropped",
  { needs: ["linux"] },
  async (t) => {
    const [address, data] = [`unixgram:${t.path("s")}`, noise(12e6)];
    const server = await listening(t, `-l ${address}`, { holdStdout: true });
    const client = t.netrex(`${address} --eai`, { input: data });
    await client.says(/Connected/);
    await pause(500);
    server.readStdout();
    assertEquals((await client.exit()).code, 0);
    await until("it has all been printed", () => server.bytes.length >= data.length);
    assertSameBytes(server.bytes, data);
  },
);

test("a hub joins a Unix stream, a Unix datagram socket and TCP", unix, async (t) => {
  const hub = await listening(
    t,
    `-L unix:${t.path("s")} -L unixgram:${t.path("g")} -L 127.0.0.1:0 -f hub -d`,
  );
  const [stream, tcp] = [t.netrex(`unix:${t.path("s")}`), await t.connect(await hub.port())];
  await hub.says(/Accepted/, 2);
  const datagrams = t.netrex(`-uU ${t.path("g")}`);
  await datagrams.write("ping");
  await Promise.all([stream.prints(/ping/), tcp.expect("ping")]);
  await tcp.send("pong");
  await datagrams.prints(/^pong$/);
});
