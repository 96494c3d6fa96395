import { assert, assertEquals, assertMatch } from "@std/assert";
import { MAX_ORPHANS } from "../../lib/stages/fault_kinds/hang.ts";
import { FAULT_KINDS } from "../../lib/stages/fault_kinds/table.ts";
import { parseFault } from "../../lib/stages/fault.ts";
import { assertSameBytes, noise } from "../support/data.ts";
import { ROOT, test } from "../support/scope.ts";
import { pause } from "../support/wait.ts";

async function forwarder(t, flags) {
  const server = t.listen();
  const [netrex, port] = await t.start(`forward 127.0.0.1:0 ${server.address} ${flags}`);
  const open = async () => [await t.connect(port), await server.accept()];
  return { server, netrex, port, open };
}

const staysSilent = async (socket) =>
  assertEquals(
    await Promise.race([socket.readSome().catch(() => {}), pause(200).then(() => "silent")]),
    "silent",
  );

Deno.test("every kind of fault takes its own example, and is in the docs", () => {
  const page = Deno.readTextFileSync(`${ROOT}docs/faults.md`);
  for (const [name, { example }] of Object.entries(FAULT_KINDS)) {
    assertEquals(parseFault(example, "--fault").kind, name);
    assertMatch(page, new RegExp(`^\\| \`${name}[=\`]`, "m"));
  }
});

test("a badly written fault is refused with its cause", async (t) => {
  const cases = {
    "delay": /needs a value, as in delay=/,
    "delay=1s,chanse=1": /delay takes chance=/,
    "delay=1s,chance=2": /from 0 to 1/,
    "up:refuse": /refuse has no direction/,
    "connect-delay=1s": /needs -l or -L/,
  };
  await Promise.all(
    Object.entries(cases).map(async ([fault, cause]) => {
      const { code, stderr } = await t.run(`127.0.0.1:1 --fault ${fault}`);
      assertEquals(code, 2);
      assertMatch(stderr, cause);
    }),
  );
});

test("close passes exactly its share, then closes both ends cleanly", async (t) => {
  const { netrex, open } = await forwarder(t, "--fault down:close=1MB --fault up:close=1m");
  const baseline = netrex.baseline();
  const [client, server] = await open();
  server.send(noise(1_000_100)).catch(() => {});
  assertSameBytes(await client.readAll(), noise(1e6));
  assertEquals(await server.text(), "");
  await netrex.returnsTo(baseline);
});

test("close=TIME strikes an idle connection, and a client can close its own upload", async (t) => {
  const [client] = await (await forwarder(t, "--fault close=100ms")).open();
  assertEquals(await client.text(), "");
  const server = t.listen();
  const sender = t.netrex(`${server.address} --fault up:close=3B`);
  await sender.write("12345");
  assertEquals(await (await server.accept()).text(), "123");
  assertEquals((await sender.exit()).code, 0);
});

test("close-delay holds the end and not the data", async (t) => {
  const [client, server] = await (await forwarder(t, "--fault up:close-delay=1m")).open();
  await client.end("data");
  await server.expect("data");
  await staysSilent(server);
});

test("blackhole passes nothing, and closes after its time", async (t) => {
  const [client, server] = await (await forwarder(t, "--fault down:blackhole=300ms")).open();
  await server.send("lost");
  assertEquals(await client.text(), "");
});

test("connect-delay keeps a client from the target, and loses none of its data", async (t) => {
  const { server, port } = await forwarder(t, "--fault connect-delay=300ms");
  const started = performance.now();
  await (await t.connect(port)).end("early");
  const far = await server.accept();
  assert(performance.now() - started >= 300);
  assertEquals(await far.text(), "early");
});

test("a chance picks whole connections, the same for a seed", { needs: ["linux"] }, async (t) => {
  const outcomes = async (fault, seed) => {
    const target = t.echoServer().address;
    const [, port] = await t.start(`forward 127.0.0.1:0 ${target} --fault ${fault} --seed ${seed}`);
    const seen = [];
    while (seen.length < 40) {
      try {
        const client = await t.connect(port);
        await client.end("x");
        seen.push(await client.text() || "refused");
      } catch {
        seen.push("refused");
      }
    }
    return seen;
  };
  const [first, again, other, refusals] = await Promise.all([
    ...[1, 1, 2].map((seed) => outcomes("slice=1,chance=0.5 --fault up:dup=1,chance=0.5", seed)),
    outcomes("refuse=0.5", 1),
  ]);
  assertEquals(again, first);
  assert(other.join() !== first.join());
  assertEquals(new Set(first), new Set(["x", "xx"]));
  assertEquals(new Set(refusals), new Set(["x", "refused"]));
});

for (const fault of ["hang=0B", "up:hang=0B", "down:hang=0B"]) {
  test(`${fault} keeps only the newest orphans`, { needs: ["linux"] }, async (t) => {
    const { netrex, open } = await forwarder(t, `--fault ${fault}`);
    const baseline = netrex.baseline();
    const [patient, itsServer] = await open();
    await Promise.all([patient.send("query"), itsServer.send("greeting")]);
    for (let count = 0; count < MAX_ORPHANS + 10; count++) {
      const [client, server] = await open();
      await Promise.all([client.end("query"), server.send("greeting")]);
    }
    await netrex.says(/connection from .* failed: .*the oldest|to .* failed: .*the oldest/, 10);
    await netrex.returnsTo(baseline + 2 * (MAX_ORPHANS + 1));
    assertEquals(netrex.sockets(), baseline + 2 * (MAX_ORPHANS + 1));
    await staysSilent(fault.startsWith("up") ? itsServer : patient);
  });
}
