// Today's ends against the real code of the first release, which speaks revision 1.
import { assert, assertEquals, assertMatch } from "@std/assert";
import { ROOT, type Scope, test } from "../../support/scope.ts";
import {
  assertCrosses,
  PORTS,
  publicPort,
  spawnExpose,
  startRelay,
  WITH_TOKEN,
} from "../../support/tunnel.ts";

const RELEASE = "2eebf61";
const OPTIONS = { needs: ["unix", "git", "tar", `${ROOT}.git`], timeout: 120_000, slow: true };

/** Gives a way to run the release. */
async function unpack(t: Scope) {
  const env = { ROOT, FOLDER: t.path("") };
  const script =
    `git -C "$ROOT" archive ${RELEASE} main.ts lib deno.json deno.lock | tar -xC "$FOLDER"`;
  const { code, stderr } = await t.shell(script, { env }).exit();
  assertEquals([code, stderr], [0, ""]);
  const command = [Deno.execPath(), "run", "-Aq", t.path("main.ts")];
  return (args: string) =>
    t.spawn([...command, ...args.split(" ")], { ...WITH_TOKEN, cwd: env.FOLDER });
}

async function assertEchoesDatagrams(t: Scope, port: number) {
  const visitor = t.udp();
  await visitor.send("ping", port);
  assertEquals((await visitor.receive()).text, "ping");
}

test("a released client works with this relay", OPTIONS, async (t) => {
  const [released, [relay, via], service] = [await unpack(t), await startRelay(t), t.listen()];
  const [tcp, udp] = [service, t.udp().echo()]
    .map(({ address }) => released(`expose ${address} --via 127.0.0.1:${via}`));
  await assertCrosses([await t.connect(await publicPort(tcp)), await service.accept()], 5 << 20);
  await assertEchoesDatagrams(t, await publicPort(udp));
  tcp.kill();
  assertEquals((await tcp.exit()).code, 0);
  await relay.says(/Closed TCP port/);
  assert(!relay.stderr.includes("warning"));
});

test(
  "this client works with a released relay, and says what needs a newer one",
  OPTIONS,
  async (t) => {
    const relay = (await unpack(t))(`relay 127.0.0.1:0 ${PORTS}`);
    const [via, service] = [await relay.port(), t.listen()];
    const tcp = spawnExpose(t, `${service.address} --connections 4 --proxy-protocol v1`, via);
    const udp = spawnExpose(t, t.udp().echo().address, via);
    const port = await publicPort(tcp);
    const [visitor, served] = [await t.connect(port), await service.accept()];
    await served.expect(`PROXY TCP4 127.0.0.1 127.0.0.1 ${visitor.localPort} ${port}\r\n`);
    await assertCrosses([visitor, served], 5 << 20);
    await assertEchoesDatagrams(t, await publicPort(udp));

    const cases = [
      ["expose 80 --name shop", "a name"],
      ["expose 80 81", "more than one target"],
      ["forward 0 db:5432", "forward --via"],
    ];
    await Promise.all(cases.map(async ([args, feature]) => {
      const { code, stderr } = await t.run(`${args} --via 127.0.0.1:${via}`, WITH_TOKEN);
      assertEquals(code, 1);
      assertMatch(stderr, new RegExp(`: ${feature} needs a newer relay; upgrade netrex there\n$`));
    }));
    assert(!relay.stderr.includes("warning"));
  },
);
