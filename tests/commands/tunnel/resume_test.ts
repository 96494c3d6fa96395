// Visitors and ports that outlive a broken path, and data links.
import { assert, assertEquals, assertMatch, assertNotEquals } from "@std/assert";
import { between, seededRandom } from "../../../lib/base/random.ts";
import { assertSameBytes, noise } from "../../support/data.ts";
import { type Scope, test } from "../../support/scope.ts";
import {
  assertCrosses,
  assertEchoes,
  MockEnd,
  publicPort,
  spawnExpose,
  startRelay,
  startTunnel,
  WITH_TOKEN,
} from "../../support/tunnel.ts";
import { Path } from "../../support/tunnel_path.ts";
import { until } from "../../support/wait.ts";

const UNIX = { needs: ["unix"] };

async function tunnelOverPath(t: Scope, exposeArgs = "", relayArgs = "") {
  const [relay, via] = await startRelay(t, relayArgs);
  const [path, service] = [new Path(t, via), t.listen()];
  const expose = spawnExpose(t, `${service.address} ${exposeArgs}`, path.port);
  const port = await publicPort(expose);
  const visit = async () => [await t.connect(port), await service.accept()];
  return { relay, via, path, service, expose, port, visit };
}

for (const connections of [1, 4]) {
  test(
    `no byte is lost or repeated when any of ${connections} connections is cut, again and again`,
    {
      timeout: 120_000,
    },
    async (t) => {
      const { path, visit, expose } = await tunnelOverPath(
        t,
        `--connections ${connections}`,
        "--hold 1m",
      );
      const visits = [await visit(), await visit(), await visit(), await visit()];
      const random = seededRandom(connections);
      let [cuts, countdown] = [0, 20];
      path.onBytes = (crossing) => {
        if (crossing.bytes < 50_000 || --countdown > 0) return;
        countdown = between(random, 1, 250);
        // The main link, a few times; data links, all along.
        const isMain = crossing === path.crossings[0] || (cuts % 3 === 0 && connections > 1);
        if (isMain && (expose.stderr.match(/lost the/g)?.length ?? 0) >= 3) return;
        (isMain ? path.crossings[0] : crossing).cut();
        cuts++;
      };
      await Promise.all(visits.map((each, at) => assertCrosses(each, 4 << 20, at)));
      assert(cuts >= 3, `${cuts} cuts`);
      assertMatch(expose.stderr, /Resumed the tunnel/);
    },
  );
}

test("a busy visitor gets a connection of its own, whose stall holds up nobody else", async (t) => {
  const { path, visit, expose } = await tunnelOverPath(t, "--connections 8 -v");
  await expose.says(/Added a data link/);
  const [[chatter, answerer], [downloader, sender]] = [await visit(), await visit()];
  const stalled = Promise.withResolvers<{ thaw(): void }>();
  path.onBytes = (crossing) => {
    if (crossing.bytes < 1 << 20) return;
    path.onBytes = () => {};
    crossing.freeze();
    stalled.resolve(crossing);
  };
  const data = noise(8 << 20);
  const download = Promise.all([downloader.readAll(), sender.end(data)]);
  const link = await stalled.promise;
  await answerer.send("still here");
  await chatter.expect("still here");
  // The spare is in use, so there is a new one.
  await expose.says(/Added a data link, which makes 2/);
  link.thaw();
  assertSameBytes((await download)[0], data);
  assert(!expose.stderr.includes("lost the tunnel"));
});

test("busy visitors make do with the main link when no other connection gets through", {
  slow: true,
}, async (t) => {
  const { path, visit, expose } = await tunnelOverPath(t, "--connections 4 -v");
  await expose.says(/Added a data link/);
  path.isBlocked = true;
  path.crossings.at(-1)!.cut();
  await expose.says(/No data link/);
  await Promise.all(
    [await visit(), await visit()].map((each, at) => assertCrosses(each, 20 << 20, at)),
  );
});

test("data links that are no longer needed are closed, but for one spare", {
  needs: ["linux"],
  slow: true,
}, async (t) => {
  const { path, visit, expose } = await tunnelOverPath(t, "--connections 8 -v");
  await Promise.all(
    [await visit(), await visit()].map((each, at) => assertCrosses(each, 8 << 20, at)),
  );
  await expose.says(/Added a data link, which makes 2/);
  await until("two connections are left", () => path.crossings.length === 2, 40_000);
});

test("past --hold the visitors are reset at both ends, and the port still comes back", async (t) => {
  const { path, visit, relay, expose, port } = await tunnelOverPath(t, "", "--hold 300ms");
  const ends = await visit();
  path.isBlocked = true;
  for (const crossing of path.crossings) crossing.cut();
  await relay.says(/its visitors wait for 300ms[^]*gave up on the tunnel/);
  for (const end of ends) assert((await end.drain()).reset);
  path.isBlocked = false;
  assertEquals(await publicPort(expose, 2), port);
  await assertCrosses(await visit(), 1_000);
});

test("visitors wait longer after a reset than after a close, and outlive both", UNIX, async (t) => {
  const { path, visit, relay, expose } = await tunnelOverPath(t);
  const ends = await visit();
  await until("one connection is left", () => path.crossings.length === 1);
  path.crossings[0].ends[1].reset();
  await relay.says(/reset by peer; its visitors wait for 15s/);
  await expose.says(/Resumed/);
  await until("one connection is left", () => path.crossings.length === 1);
  await path.crossings[0].ends[1].end();
  await relay.says(/closed the connection; its visitors wait for 5s/);
  await assertCrosses(ends, 1_000);
});

test("a sender is held back during an outage, and a newcomer waits for its end", async (t) => {
  const { path, visit, relay, port, service } = await tunnelOverPath(t, "", "--hold 1m");
  const [visitor, served] = await visit();
  path.isBlocked = true;
  for (const crossing of path.crossings) crossing.cut();
  await relay.says(/lost the tunnel/);
  const data = noise(40 << 20);
  let isSent = false;
  const sending = visitor.end(data).then(() => isSent = true);
  const newcomer = await t.connect(port);
  await relay.says(/Accepted connection/, 2);
  assert(!isSent);
  path.isBlocked = false;
  assertSameBytes((await Promise.all([served.readAll(), sending]))[0], data);
  await assertCrosses([newcomer, await service.accept()], 1_000);
});

test("a client killed on a silent path gets its port back at once, and no other user does", {
  ...UNIX,
  slow: true,
}, async (t) => {
  const { path, expose, port, via } = await tunnelOverPath(t);
  for (const crossing of path.crossings) crossing.freeze();
  expose.kill("SIGKILL");
  await expose.exit();
  const target = `${t.echoServer().address} --port ${port}`;
  const env = { ...WITH_TOKEN.env, XDG_STATE_HOME: t.path("other") };
  const rival = spawnExpose(t, target, path.port, { env });
  await rival.says(/is being kept for a client that was cut off; trying again/);

  const successor = spawnExpose(t, target, path.port);
  assertEquals(await publicPort(successor), port);
  assertMatch(successor.stderr, /^Exposed/);
  await assertEchoes(t, port);
  assertMatch((await rival.exit()).stderr, /is taken by another tunnel/);
  assertMatch((await spawnExpose(t, target, via).exit()).stderr, /is taken by another tunnel/);
});

test(
  "the same line gets the same port after a kill, and a twin that runs beside it does not",
  UNIX,
  async (t) => {
    const options = { env: { ...WITH_TOKEN.env, XDG_STATE_HOME: t.path("") } };
    const [path, target] = [new Path(t, (await startRelay(t))[1]), t.echoServer().address];
    const first = spawnExpose(t, target, path.port, options);
    const port = await publicPort(first);
    const twin = spawnExpose(t, target, path.port, options);
    assertNotEquals(await publicPort(twin), port);
    twin.kill();
    await twin.exit();
    const folder = t.path("netrex/client-keys");
    const modes = [...Deno.readDirSync(folder)].map(({ name }) =>
      Deno.statSync(`${folder}/${name}`).mode
    );
    assertEquals(modes, [0o100600]);

    for (const crossing of path.crossings) crossing.freeze();
    first.kill("SIGKILL");
    await first.exit();
    assertEquals(await publicPort(spawnExpose(t, target, path.port, options)), port);
    await assertEchoes(t, port);
  },
);

test("a key that another user owns is not used", { needs: ["root"] }, async (t) => {
  const options = { env: { ...WITH_TOKEN.env, XDG_STATE_HOME: t.path("") } };
  const [path, target] = [new Path(t, (await startRelay(t))[1]), t.echoServer().address];
  const first = spawnExpose(t, target, path.port, options);
  const port = await publicPort(first);
  await assertEchoes(t, port);
  for (const crossing of path.crossings) crossing.freeze();
  first.kill("SIGKILL");
  await first.exit();
  const folder = t.path("netrex/client-keys");
  const [{ name }] = Deno.readDirSync(folder);
  Deno.chownSync(`${folder}/${name}`, 65534, 65534);
  assertNotEquals(await publicPort(spawnExpose(t, target, path.port, options)), port);
});

test("expose works with nowhere to keep its key", UNIX, async (t) => {
  const env = { ...WITH_TOKEN.env, XDG_STATE_HOME: t.file("not a folder", "") };
  const expose = spawnExpose(t, `${t.echoServer().address} -v`, (await startRelay(t))[1], { env });
  await assertEchoes(t, await publicPort(expose));
  assertMatch(expose.stderr, /Cannot keep a key/);
});

test("the token alone neither resumes nor joins another client's tunnel", async (t) => {
  const { via, port } = await startTunnel(t, t.echoServer().address);
  const visitor = await assertEchoes(t, port);
  for (const kind of ["resume", "join"] as const) {
    const other = await (await MockEnd.dial(t, via)).logIn();
    await other.send({ kind, tunnelKey: noise(16), received: 0 });
    const answer = await other.receive();
    assert(answer.kind === "refusal" && answer.reason === "gone");
  }
  await visitor.send("more");
  await visitor.expect("more");
});

test(
  "--give-up ends expose with status 1 when the relay is gone, from the start or later",
  { ...UNIX, slow: true },
  async (t) => {
    const never = await spawnExpose(t, `${t.freePort()} --give-up 1s`, t.freePort()).exit();
    assertEquals(never.code, 1);
    assertMatch(never.stderr, /netrex: gave up on the relay at \S+ after 1s: .*\n$/);

    const service = t.listen();
    const { relay, expose, port } = await startTunnel(t, `${service.address} --give-up 4s`);
    await t.connect(port);
    const served = await service.accept();
    relay.kill("SIGKILL");
    const since = performance.now();
    const { code, stderr } = await expose.exit();
    assert(performance.now() - since > 3_900);
    assertEquals(code, 1);
    assertMatch(stderr, /gave up on the relay at \S+ after 4s: connection refused\n$/);
    assert((await served.drain()).reset);
  },
);
