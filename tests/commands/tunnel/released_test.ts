// Today's ends against the real code of the releases: 2eebf61 speaks revision 1, and e3788f8 revision 2.
import { assert, assertEquals, assertMatch } from "@std/assert";
import {
  askOnce,
  get,
  mirror,
  NEEDS_RELEASES,
  startTeam,
  unpackRelease,
} from "../../support/relay.ts";
import { type Scope, test } from "../../support/scope.ts";
import {
  assertCrosses,
  assertEchoes,
  PORTS,
  publicPort,
  spawnExpose,
  startRelay,
  WITH_TOKEN,
} from "../../support/tunnel.ts";

const OPTIONS = { needs: NEEDS_RELEASES, timeout: 120_000, slow: true };

const unpack = (t: Scope) => unpackRelease(t, "2eebf61");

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

test("released clients work with a token of their own, among many users", OPTIONS, async (t) => {
  const [first, second] = await Promise.all([unpack(t), unpackRelease(t, "e3788f8")]);
  const [service, echo] = [t.listen(), t.echoServer()];
  const others = Object.fromEntries(Array.from({ length: 20 }, (_, at) => [`u${at}`, ""]));
  const lines = { ...others, bob: `--names shop --reach ${echo.address}` };
  const { relay, via, envOf, save } = await startTeam(
    t,
    { ...lines, ann: "" },
    "--http 0 --domain apps.test",
  );
  const through = `--via 127.0.0.1:${via}`;
  const ann = first(`expose ${echo.address} ${through}`, envOf("ann"));
  const bob = second(
    `expose ${service.address} shop@${mirror(t, "shop").address} --connections 3 ${through}`,
    envOf("bob"),
  );
  const forward = second(`forward 127.0.0.1:0 ${echo.address} ${through}`, envOf("bob"));
  await assertEchoes(t, await publicPort(ann));
  await assertCrosses([await t.connect(await publicPort(bob)), await service.accept()], 5 << 20);
  assertMatch(await askOnce(t, await relay.port(2), get("shop.apps.test")), /shop GET/);
  await assertEchoes(t, await forward.port());
  assertMatch(relay.stderr, /Opened TCP port \d+ for ann at /);

  save({ ...others, bob: "--names shop" });
  assertMatch((await ann.exit()).stderr, /wrong token/);
  assertMatch((await forward.exit()).stderr, /its --reach does not list/);
  assert(!bob.stderr.includes("warning"));
});

test(
  "this client works with the second released relay, and says what needs a newer one",
  OPTIONS,
  async (t) => {
    const [service, echo] = [t.listen(), t.echoServer()];
    const web = `--http 0 --domain apps.test --reach ${echo.address}`;
    const relay = (await unpackRelease(t, "e3788f8"))(`relay 127.0.0.1:0 ${PORTS} ${web}`);
    const via = await relay.port();
    // The second run remembers a port, which this relay cannot be asked for as a mere wish.
    for (let run = 0; run < 2; run++) {
      const expose = spawnExpose(
        t,
        `${service.address} shop@${mirror(t, "shop").address} --connections 3`,
        via,
      );
      await assertCrosses(
        [await t.connect(await publicPort(expose)), await service.accept()],
        2 << 20,
      );
      assertMatch(await askOnce(t, await relay.port(2), get("shop.apps.test")), /shop GET/);
      expose.kill();
      assertEquals((await expose.exit()).code, 0);
    }
    const piped = await t.run(`${echo.address} --via 127.0.0.1:${via}`, {
      ...WITH_TOKEN,
      input: "hi",
    });
    assertEquals([piped.code, piped.stdout], [0, "hi"]);

    const cases = [
      ["expose ssh@22 --private bob", "a private service"],
      ["forward 0 ssh", "a private service"],
      ["expose api@443 --passthrough", "--passthrough"],
      ["expose *.shop@80", "a name with a dot"],
      ["expose 5000-5064", "more than 64 targets"],
    ];
    await Promise.all(cases.map(async ([args, feature]) => {
      const { code, stderr } = await t.run(`${args} --via 127.0.0.1:${via}`, WITH_TOKEN);
      assertEquals(code, 1);
      assertMatch(stderr, new RegExp(`: ${feature} needs a newer relay; upgrade netrex there\n$`));
    }));
    assert(!relay.stderr.includes("warning"));
  },
);
