// What teams publish: private services, ranges of ports, and ports that come back.
import { assert, assertEquals, assertMatch, assertNotEquals, assertRejects } from "@std/assert";
import { assertSameBytes, noise } from "../support/data.ts";
import { ownPort, startTeam } from "../support/relay.ts";
import { test } from "../support/scope.ts";
import {
  assertCrosses,
  assertEchoes,
  publicPort,
  spawnExpose,
  startRelay,
} from "../support/tunnel.ts";
import { Path } from "../support/tunnel_path.ts";

test("a private service has no public side, and is open to the users that it lists", async (t) => {
  const { relay, via, as, envOf } = await startTeam(
    t,
    { ann: "", bob: "", eve: "" },
    "--http 0 --domain apps.test",
  );
  const [service, early] = [t.listen(), as("bob", "forward 127.0.0.1:0 ssh")];
  await early.says(/warning: the relay has no private service ssh that is open to bob$/);
  const ann = as(
    "ann",
    `expose ssh@${service.address} dns@${t.udp().echo().address} --private bob,zed`,
  );
  await ann.says(/^Exposed \S+ as the private service dns, for bob, zed$/);
  await ann.says(/warning: the relay has no user zed$/);
  assert(!/port/.test(relay.stderr));
  const stranger = await t.connect(await relay.port(2));
  await stranger.send("GET / HTTP/1.1\r\nHost: ssh.apps.test\r\n\r\n");
  assertMatch(await stranger.text(), /^HTTP\/1.1 404/);
  await assertCrosses([await t.connect(await early.port()), await service.accept()], 2 << 20);

  const datagrams = t.udp();
  await datagrams.send("ping", await as("bob", "forward -u 127.0.0.1:0 dns").port());
  assertEquals((await datagrams.receive()).text, "ping");

  const [up, down] = [noise(1 << 20, 1), noise(1 << 20, 2)];
  const piped = t.run(`ssh --via 127.0.0.1:${via}`, { env: envOf("bob"), input: up });
  const served = await service.accept();
  assertSameBytes(await served.readAll(), up);
  await served.end(down);
  assertEquals((await piped).code, 0);
  assertSameBytes((await piped).bytes, down);

  for (const [user, name] of [["eve", "ssh"], ["bob", "nothing"]]) {
    const { code, stderr } = await t.run(`${name} --via 127.0.0.1:${via}`, { env: envOf(user) });
    assertEquals(code, 1);
    assertMatch(
      stderr,
      new RegExp(`the relay has no private service ${name} that is open to ${user}\n`),
    );
  }
});

test("a private connection rides out an outage at each end, and passes a reset on", async (t) => {
  const { relay, via, envOf } = await startTeam(t, { ann: "", bob: "" });
  const [service, paths] = [t.listen(), [new Path(t, via), new Path(t, via)]];
  const through = (at: number, user: string, args: string) =>
    t.netrex(`${args} --via 127.0.0.1:${paths[at].port}`, { env: envOf(user) });
  const ann = through(0, "ann", `expose db@${service.address} --private *`);
  await ann.says(/Exposed/);
  const bob = through(1, "bob", "forward 127.0.0.1:0 db");
  await bob.says(/Reaching db/);
  const baseline = relay.baseline();
  for (const [at, path] of paths.entries()) {
    path.onBytes = (crossing) => {
      if (crossing.bytes < (at + 1) << 20) return;
      path.onBytes = () => {};
      crossing.cut();
    };
  }
  await assertCrosses([await t.connect(await bob.port()), await service.accept()], 4 << 20);
  await Promise.all([ann, bob].map((each) => each.says(/Resumed the tunnel/)));
  await relay.returnsTo(baseline);

  const [client, served] = [await t.connect(await bob.port()), await service.accept()];
  await served.send("a part");
  await client.expect("a part");
  ann.kill("SIGINT");
  await assertRejects(() => client.readAll());
});

test("ssh takes a private service as its ProxyCommand", {
  needs: ["root", "ssh", "ssh-keygen", "/usr/sbin/sshd", "ss"],
  slow: true,
}, async (t) => {
  const [key, port, { via, as, envOf }] = [
    t.path("key"),
    t.freePort(),
    await startTeam(t, { ann: "", bob: "" }),
  ];
  await t.spawn(["ssh-keygen", "-q", "-t", "ed25519", "-N", "", "-f", key]).exit();
  Deno.mkdirSync("/run/sshd", { recursive: true });
  const settings = `-h ${key} -o AuthorizedKeysFile=${key}.pub -o StrictModes=no -o PidFile=none`;
  t.spawn(`/usr/sbin/sshd -De -f /dev/null ${settings} -o ListenAddress=127.0.0.1:${port}`);
  await Promise.all([
    t.untilListening(port),
    as("ann", `expose ssh@${port} --private bob`).says(/Exposed/),
  ]);
  const trust = "-F /dev/null -o StrictHostKeyChecking=no -o UserKnownHostsFile=/dev/null";
  const command =
    `ssh ${trust} -i ${key} -o "ProxyCommand $NETREX ssh --via 127.0.0.1:${via}" ann-pc cat`;
  const input = noise(2 << 20);
  const { code, bytes } = await t.shell(command, { env: envOf("bob"), input }).exit();
  assertEquals(code, 0);
  assertSameBytes(bytes, input);
});

test("a range of ports is published port for port", { needs: ["linux"] }, async (t) => {
  const [[, via], first, own] = [await startRelay(t), ownPort(5), ownPort(9)];
  const servers = [0, 1, 2].map((at) => t.listen("127.0.0.2", own + at));
  const expose = spawnExpose(t, `${first}-${first + 2}@127.0.0.2:${own}-${own + 2}`, via);
  await publicPort(expose, 3);
  for (const [at, server] of servers.entries()) {
    await assertCrosses([await t.connect(first + at), await server.accept()], 100);
  }
});

test(
  "--allow and --deny of one expose keep visitors from its services alone",
  { needs: ["linux"] },
  async (t) => {
    const [[, via], { address }] = [await startRelay(t), t.echoServer()];
    const [closed, open] = ["--allow 127.0.0.2", "--deny 127.0.0.2"].map((rule) =>
      spawnExpose(t, `${address} ${rule}`, via)
    );
    await assertRejects(async () => await assertEchoes(t, await publicPort(closed)));
    await closed.says(/refused 127.0.0.1:\d+: denied by --allow or --deny/);
    await assertEchoes(t, await publicPort(open));
    const { stdout } = await t.run(`-s 127.0.0.2 127.0.0.1:${await publicPort(closed)}`, {
      input: "in",
    });
    assertEquals(stdout, "in");
  },
);

test("a port that the relay picked comes back after a clean restart, if it is free", async (t) => {
  const [[, via], { address }] = [await startRelay(t), t.echoServer()];
  const portOfOneRun = async () => {
    const expose = spawnExpose(t, address, via);
    const port = await publicPort(expose);
    expose.kill();
    assertEquals((await expose.exit()).code, 0);
    return port;
  };
  const first = await portOfOneRun();
  assertEquals([await portOfOneRun(), await portOfOneRun()], [first, first]);
  await publicPort(spawnExpose(t, `${first}@80`, via));
  assertNotEquals(await portOfOneRun(), first);
});
