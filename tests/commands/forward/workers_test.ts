import { assert, assertEquals, assertMatch } from "@std/assert";
import { certificate } from "../../support/certificates.ts";
import { assertSameBytes, jsonLines, noise } from "../../support/data.ts";
import { test } from "../../support/scope.ts";
import { until } from "../../support/wait.ts";

/** Only the accelerator's sockets can share a port. */
const LINUX = { needs: ["linux"], env: { NETREX_PORTABLE: "0" } };
const workersOf = (t, netrex) => t.descendants().filter((pid) => pid !== netrex.pid);

test("workers share one port, and report one set of totals", LINUX, async (t) => {
  const [netrex, port] = await t.start(
    `forward 127.0.0.1:0 ${t.echoServer().address} --workers 3 --stats --st 50 --json`,
  );
  // The chance that one of three gets none of them is 1 in 10 billion.
  await Promise.all(Array.from({ length: 60 }, async (_, seed) => {
    const client = await t.connect(port);
    await client.end(noise(20_000, seed));
    assertSameBytes(await client.readAll(), noise(20_000, seed));
  }));
  await netrex.says(/"event":"stats".*"bytesIn":2400000/);
  netrex.kill();
  const { code, stderr } = await netrex.exit();
  const events = Object.groupBy(jsonLines(stderr), ({ event }) => event);
  assertEquals([code, events.listening.length, events.closed.length], [0, 1, 120]);
  assertEquals(new Set(events.accepted.map(({ worker }) => worker)), new Set([1, 2, 3]));
  assertEquals(new Set(events.closed.map(({ id }) => id)).size, 120);
  assertEquals(events.totals.map(({ bytesIn, bytesOut }) => [bytesIn, bytesOut]), [[2.4e6, 2.4e6]]);
});

test("workers keep each UDP source to one of them", LINUX, async (t) => {
  const server = t.udp();
  const [, port] = await t.start(`forward -u 127.0.0.1:0 127.0.0.1:${server.port} --workers 2`);
  for (let count = 0; count < 8; count++) {
    const [client, seen] = [t.udp(), new Set()];
    for (const text of ["one", "two", "three"]) {
      await client.send(text, port);
      const { port: from, bytes } = await server.receive();
      seen.add(from);
      await server.send(bytes, from);
      assertEquals((await client.receive()).text, text);
    }
    assertEquals(seen.size, 1);
  }
});

test(
  "workers end TLS with the certificate that is given",
  { ...LINUX, needs: ["linux", "openssl"] },
  async (t) => {
    const { cert, key } = certificate(t);
    const [, port] = await t.start(
      `forward tls://127.0.0.1:0 ${t.echoServer().address} --workers 2 --cert ${cert} --key ${key}`,
    );
    assertEquals(
      (await t.run(`tls://localhost:${port} --ca ${cert}`, { input: "hi" })).stdout,
      "hi",
    );
  },
);

test("workers drain once, though SIGTERM reaches every process", LINUX, async (t) => {
  for (const toAll of [false, true]) {
    const server = t.listen();
    const [netrex, port] = await t.start(
      `forward 127.0.0.1:0 ${server.address} --workers 2 --drain 1m`,
    );
    const [client, far] = [await t.connect(port), await server.accept()];
    await netrex.says(/Connected/);
    if (toAll) { for (const pid of workersOf(t, netrex)) Deno.kill(pid, "SIGTERM"); }
    netrex.kill();
    await until("the idle worker has left", () => workersOf(t, netrex).length === 1);
    await client.end("still here");
    assertEquals(await far.text(), "still here");
    await far.end();
    assertEquals((await netrex.exit()).code, 0);
  }
});

test("workers stop at once on a second signal, which the status tells", LINUX, async (t) => {
  const server = t.listen();
  const [netrex, port] = await t.start(
    `forward 127.0.0.1:0 ${server.address} --workers 2 --drain 1m`,
  );
  await Promise.all([t.connect(port), netrex.says(/Connected/)]);
  netrex.kill();
  await until("the idle worker has left", () => workersOf(t, netrex).length === 1);
  netrex.kill();
  assertEquals((await netrex.exit()).code, 143);
});

test("a stopped worker does not keep --drain from ending", LINUX, async (t) => {
  const [netrex] = await t.start(
    `forward 127.0.0.1:0 ${t.echoServer().address} --workers 2 --drain 100ms`,
  );
  Deno.kill(workersOf(t, netrex)[0], "SIGSTOP");
  netrex.kill();
  const { code, stderr } = await netrex.exit();
  assertEquals(code, 1);
  assertMatch(stderr, /netrex: worker \d did not stop in time, and was killed\n$/);
});

test("workers and their supervisor do not outlive each other", LINUX, async (t) => {
  const line = `forward 127.0.0.1:0 ${t.echoServer().address} --workers 2`;
  const [netrex] = await t.start(line);
  Deno.kill(workersOf(t, netrex)[0], "SIGKILL");
  const { code, stderr } = await netrex.exit();
  assertEquals(code, 1);
  assertMatch(stderr, /netrex: worker \d was killed by SIGKILL\n$/);

  const [orphaning] = await t.start(line);
  orphaning.kill("SIGKILL");
  await until("the workers have left", () => t.descendants().length === 0);
});

test("workers do not join a port that other workers have", LINUX, async (t) => {
  for (const scheme of ["tcp", "udp"]) {
    const rest = `${t.echoServer().address} --workers 2`;
    const [, port] = await t.start(`forward ${scheme}://127.0.0.1:0 ${rest}`);
    const { code, stderr } = await t.run(`forward ${scheme}://127.0.0.1:${port} ${rest}`);
    assertEquals(code, 1);
    assertMatch(stderr, /^netrex: cannot listen on .*: address already in use[^\n]*\n$/);
  }
});

test("--workers refuses by name what cannot be shared", LINUX, async (t) => {
  const cases = {
    [`0 9 --record ${t.path("a.pcapng")}`]: "--record cannot go with --workers",
    "0 9 -m 5": "-m cannot go with --workers",
    "0 9 -o hex": "-o cannot go with --workers",
    "0 9 --fault delay=1ms": "--fault cannot go with --workers",
    "0 9 --control 0": "--control cannot go with --workers",
    [`unix:${t.path("a.sock")} 9`]: "a unix: listener cannot go with --workers",
    "tls://127.0.0.1:0 9": "--workers needs --cert",
  };
  for (const [args, complaint] of Object.entries(cases)) {
    const { code, stderr } = await t.run(`forward ${args} --workers 2`);
    assert(code === 2 && stderr.includes(complaint), `${args}: ${code} ${stderr}`);
  }
});
