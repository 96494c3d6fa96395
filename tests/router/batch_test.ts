// The paths on which data crosses the router in batches, and on streams that are only lent.
import { assert, assertEquals } from "@std/assert";
import { concat } from "@std/bytes/concat";
import { carriedDescriptor } from "../../lib/os/find_descriptor.ts";
import { libc } from "../../lib/os/libc.ts";
import { assertSameBytes, bytesOf, jsonLines, noise } from "../support/data.ts";
import { test } from "../support/scope.ts";

const LINUX = { needs: ["linux"] };
const DATA = noise(12e6);

const REDIRECTIONS = {
  "a file to a file": ['<"$IN"', '>"$OUT"'],
  "a pipe to a pipe": ["", '| cat >"$OUT"'],
  "a file to a file that is appended to": ['<"$IN"', '>>"$OUT"'],
};

for (const [name, [input, output]] of Object.entries(REDIRECTIONS)) {
  test(`bulk data goes whole from ${name}`, LINUX, async (t) => {
    const env = { IN: t.file("in", DATA), OUT: t.path("out") };
    const receiver = t.shell(`"$NETREX" -l 127.0.0.1:0 ${output}`, { env, stdin: "null" });
    const send = `"$NETREX" 127.0.0.1 ${await receiver.port()} ${input}`;
    const sender = t.shell(input ? send : `cat "$IN" | ${send}`, { env });
    assertEquals([(await sender.exit()).code, (await receiver.exit()).code], [0, 0]);
    assertSameBytes(Deno.readFileSync(env.OUT), DATA);
  });
}

test("stdin is sent from where its file had been read to, to every target", LINUX, async (t) => {
  const servers = [t.listen(), t.listen()];
  const targets = servers.map(({ address }) => address).join(" ");
  const file = t.file("in", DATA);
  t.shell(`{ dd bs=1001 count=1 of=/dev/null; exec "$NETREX" ${targets}; } <${file}`);
  const heard = await Promise.all(servers.map(async (server) => (await server.accept()).readAll()));
  for (const bytes of heard) assertSameBytes(bytes, DATA.subarray(1001));
});

test("a full disk in the middle of bulk data is an error", LINUX, async (t) => {
  const receiver = t.shell(
    `trap "" XFSZ; ulimit -f 4000; exec "$NETREX" -l 127.0.0.1:0 >${t.path("out")}`,
    { stdin: "null" },
  );
  (await t.connect(await receiver.port())).end(DATA).catch(() => {});
  const { code, stderr } = await receiver.exit();
  assert(code === 1 && /cannot write to stdout: file too large/.test(stderr), stderr);
});

test("stalled pairs that hold every pipe stop no other, and lose nothing", LINUX, async (t) => {
  const server = t.listen();
  const [netrex, port] = await t.start(`forward 127.0.0.1:0 ${server.address}`);
  const baseline = netrex.baseline();
  const pairs = [];
  for (let count = 0; count < 7; count++) {
    pairs.push([await t.connect(port), await server.accept()]);
  }
  const sent = pairs.map(([client], at) => client.end(DATA.subarray(at)).catch(() => {}));
  assertSameBytes(await pairs[6][1].readAll(), DATA.subarray(6));
  // What these leave in a pipe must reach nobody else.
  for (const [, far] of pairs.slice(0, 3)) far.reset();
  for (const at of [3, 4, 5]) assertSameBytes(await pairs[at][1].readAll(), DATA.subarray(at));
  await Promise.all(sent);
  for (const socket of pairs.flat()) socket.close();
  await netrex.returnsTo(baseline);
});

test("urgent data neither stalls a stream nor cuts it short", LINUX, async (t) => {
  const MSG_OOB = 1;
  for (const size of [100, 50_000]) {
    const server = t.listen();
    const [netrex, port] = await t.start(`forward 127.0.0.1:0 ${server.address}`);
    const [client, far] = [await t.connect(port), await server.accept()];
    await far.send("go");
    await client.expect("go");
    // So that it finds all of it waiting, the end too.
    netrex.kill("SIGSTOP");
    await far.send(noise(size));
    assertEquals(libc.send(carriedDescriptor(far.conn), bytesOf("!"), 1n, MSG_OOB), 1);
    await far.end("after");
    netrex.kill("SIGCONT");
    assertSameBytes(await client.readAll(), concat([noise(size), bytesOf("after")]));
  }
});

test("a crowd that waits without streams is heard, and so is each end", LINUX, async (t) => {
  const [, port] = await t.start(`forward 127.0.0.1:0 ${t.echoServer().address}`);
  const clients = await Promise.all(Array.from({ length: 300 }, () => t.connect(port)));
  for (const round of ["first", "second"]) {
    await Promise.all(clients.map(async (client, at) => {
      await client.send(`${round} ${at}`);
      await client.expect(`${round} ${at}`);
    }));
  }
  await Promise.all(clients.map(async (client) => {
    await client.end("last");
    assertEquals(await client.text(), "last");
  }));
});

test("datagrams that cross as a batch keep their order, sizes and count", LINUX, async (t) => {
  const [netrex, port] = await t.start("-uL 127.0.0.1:0 -i echo -o none --stats --json");
  const client = t.udp();
  const datagrams = Array.from({ length: 50 }, (_, at) => noise(at % 7 * 200, at));
  netrex.kill("SIGSTOP");
  for (const datagram of datagrams) await client.send(datagram, port);
  netrex.kill("SIGCONT");
  for (const datagram of datagrams) assertSameBytes((await client.receive()).bytes, datagram);
  netrex.kill();
  const { chunksIn, chunksOut } = jsonLines((await netrex.exit()).stderr).at(-1);
  assertEquals([chunksIn, chunksOut], [50, 50]);
});

test("timers and signals get their turn while traffic never pauses", LINUX, async (t) => {
  const batchWriter = t.shell('exec "$NETREX" -l 127.0.0.1:0 --stats --st 20 >/dev/null', {
    stdin: "null",
  });
  const file = t.file("zeros", "");
  Deno.truncateSync(file, 2 ** 40);
  const source = t.shell(`exec "$NETREX" 127.0.0.1 ${await batchWriter.port()} <${file}`);
  await batchWriter.says(/In [1-9]/, 3);
  source.kill("SIGINT");
  assertEquals((await source.exit()).code, 130);
});

test(
  "a name's next address is tried while its first is silent",
  { needs: ["linux", "ss"] },
  async (t) => {
    const server = t.listen("::1", t.freePort()).serve((socket) => socket.echo());
    // A listener whose queue is full ignores a newcomer.
    t.own(Deno.listen({ hostname: "127.0.0.1", port: server.port, tcpBacklog: 1 }));
    await Promise.all([t.connect(server.port), t.connect(server.port)]);
    const netrex = t.netrex(`localhost ${server.port}`);
    await netrex.says(/Connected from .* to \[::1\]/);
    await netrex.write("hi");
    await netrex.prints(/hi/);
    const { stdout } = await t.spawn(["ss", "-Htn", "state", "syn-sent", `dport = :${server.port}`])
      .exit();
    assertEquals(stdout, "");
  },
);
