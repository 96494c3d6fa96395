import { assert, assertEquals, assertMatch } from "@std/assert";
import { assertSameBytes, jsonLines, noise } from "../support/data.ts";
import { test } from "../support/scope.ts";
import { pause } from "../support/wait.ts";

/** The two ends of a connection through a forwarder with these flags. */
async function through(t, flags) {
  const server = t.listen();
  const [forwarder, port] = await t.start(`forward 127.0.0.1:0 ${server.address} ${flags}`);
  return [await t.connect(port), await server.accept(), forwarder];
}

async function timed(work) {
  const started = performance.now();
  await work();
  return performance.now() - started;
}

for (const delay of ["2s", "1s..2s"]) {
  test(`delay=${delay} holds 10 MB at once, and keeps it in order`, async (t) => {
    const [client, server] = await through(t, `--fault up:delay=${delay}`);
    const data = noise(10e6);
    const took = await timed(async () => {
      client.end(data);
      assertSameBytes(await server.readAll(), data);
    });
    // Had each chunk waited for the one before it, this would outlast the test's limit.
    assert(took >= 1_000);
  });
}

test("a direction limits a fault to that way", async (t) => {
  for (const direction of ["up", "down"]) {
    const [client, server] = await through(t, `--fault ${direction}:drop=1`);
    await Promise.all([client.end("up"), server.end("down")]);
    assertEquals(await server.text() + await client.text(), direction === "up" ? "down" : "up");
  }
});

test("without a forwarder, up is what netrex sends and down what it receives", async (t) => {
  const cases = [
    ["--fault up:dup=1", "ss", "r"],
    ["--fault down:dup=1", "s", "rr"],
    ["--fault dup=1", "ss", "rr"],
    ["--sdrop 1", "", "r"],
    ["--rdrop 1", "s", ""],
  ];
  for (const [flags, sent, printed] of cases) {
    const server = t.listen();
    const client = t.netrex(`${server.address} ${flags}`, { input: "s" });
    const socket = await server.accept();
    assertEquals(await socket.text(), sent, flags);
    await socket.end("r");
    assertEquals((await client.exit()).stdout, printed, flags);
  }
});

test("netcrab's delay flags hold input and what is received, and nothing is lost at exit", async (t) => {
  const server = t.listen();
  const client = t.netrex(`${server.address} --sdmin 300 --sdmax 400 --rdmin 300`);
  const socket = await server.accept();
  assert(await timed(() => client.end("x").then(() => socket.expect("x"))) >= 299);
  assert(await timed(() => socket.end("y").then(() => client.prints(/y/))) >= 299);
  assertEquals((await client.exit()).code, 0);
});

test("--seed repeats drops and duplicates, at about their chance", async (t) => {
  const survivors = async (seed) => {
    const input = Array.from({ length: 1000 }, (_, at) => `${at}\n`).join("");
    const server = t.listen();
    t.netrex(`${server.address} --lines --fault up:drop=0.3 --fault up:dup=0.2 --seed ${seed}`, {
      input,
    });
    return (await (await server.accept()).text()).trim().split("\n");
  };
  const [first, again, other] = await Promise.all([1, 1, 2].map(survivors));
  assertEquals(again, first);
  assert(other.join() !== first.join());
  const distinct = new Set(first).size;
  assert(Math.abs(distinct - 700) < 60 && Math.abs(first.length - distinct - 140) < 45);
});

test("jitter reorders datagrams, and loses none", async (t) => {
  const [server, client] = [t.udp(), t.udp()];
  const [, port] = await t.start(
    `forward udp://127.0.0.1:0 ${server.address} --fault delay=0ms..500ms --seed 1`,
  );
  const sent = Array.from({ length: 40 }, (_, at) => at);
  for (const number of sent) await client.send(`${number}`, port);
  const got = [];
  while (got.length < sent.length) got.push(Number((await server.receive()).text));
  assert(got.join() !== sent.join());
  assertEquals(got.sort((a, b) => a - b), sent);
});

test("rate never lets more through than it says", async (t) => {
  const [client, server] = await through(t, "--fault down:rate=1MB/s");
  const took = await timed(async () => {
    server.end(noise(2e6));
    assertSameBytes(await client.readAll(), noise(2e6));
  });
  assert(took >= 1_990, `2 MB took ${took} ms`);
});

test("slice cuts into pieces, and a large transfer still arrives whole", async (t) => {
  const receiver = t.udp();
  t.netrex(`${receiver.address} --fault up:slice=4`, { input: "0123456789" });
  for (const piece of ["0123", "4567", "89"]) assertEquals((await receiver.receive()).text, piece);
  const [client, server] = await through(t, "--fault slice=10");
  client.end(noise(200_000));
  assertSameBytes(await server.readAll(), noise(200_000));
});

test(
  "reset=SIZE passes exactly that much, then sends both ends a real RST",
  { needs: ["linux"] },
  async (t) => {
    const [client, server, forwarder] = await through(t, "--fault down:reset=10KB");
    await server.send(noise(15_000));
    const { bytes, reset } = await client.drain();
    assertSameBytes(bytes, noise(10_000));
    assertEquals([reset, (await server.drain()).reset], [true, true]);
    await forwarder.says(/reset by --fault/);
  },
);

test("reset=TIME strikes an idle connection", { needs: ["linux"] }, async (t) => {
  const [client] = await through(t, "--fault reset=300ms");
  assertEquals((await client.drain()).reset, true);
});

test("a client can reset its own upload", { needs: ["linux"] }, async (t) => {
  const server = t.listen();
  const client = t.netrex(`${server.address} --fault up:reset=1MB`, { input: noise(3e6) });
  const { bytes, reset } = await (await server.accept()).drain();
  assertSameBytes(bytes, noise(1e6));
  assertEquals([reset, (await client.exit()).code], [true, 1]);
});

test("hang passes its share, then neither data nor the end", async (t) => {
  const [client, server] = await through(t, "--fault up:hang=5B");
  await client.end("12345678");
  await server.expect("12345");
  assertEquals(
    await Promise.race([server.readSome().catch(() => {}), pause(600).then(() => "hung")]),
    "hung",
  );
  await server.send("down is fine");
  await client.expect("down is fine");
});

test(
  "a connection that closes under a fault leaves nothing behind",
  { needs: ["linux"] },
  async (t) => {
    for (const fault of ["delay=1m", "rate=1B/s", "hang=0s"]) {
      const flags = `-w 300ms --fault ${fault}`;
      for (
        const command of [`forward 127.0.0.1:0 ${t.echoServer().address}`, "-L 127.0.0.1:0 -i echo"]
      ) {
        const [netrex, port] = await t.start(`${command} ${flags}`);
        const baseline = netrex.baseline();
        await (await t.connect(port)).send("some data");
        await netrex.says(/Closed connection from|failed/);
        await netrex.returnsTo(baseline);
        netrex.kill("SIGINT");
        assertEquals((await netrex.exit()).code, 0);
      }
    }
  },
);

test("--stats gives rates at each period and totals at exit, as text or JSON", async (t) => {
  const { address } = t.echoServer();
  const client = t.netrex(`${address} --stats --st 50 --json --quiet`);
  await client.write(noise(5_000));
  await client.says(/"bytesInPerSecond":[1-9]/);
  await client.end();
  const totals = jsonLines((await client.exit()).stderr).at(-1);
  assertEquals([totals.event, totals.bytesIn, totals.bytesOut], ["totals", 5_000, 5_000]);
  assertMatch(
    (await t.run(`${address} --stats`, { input: "abc" })).stderr,
    /^Total in 3 B .*, out 3 B /m,
  );
});

test("pfqossrv answers beacons, and ignores anything else", async (t) => {
  const [, port] = await t.start("-uL 127.0.0.1:0 -i pfqossrv");
  const client = t.udp();
  for (const bytes of [[], [255], [255, 0, 1], [255, 255, 7, 8]]) {
    await client.send(Uint8Array.from(bytes), port);
  }
  assertEquals([...(await client.receive()).bytes], [0, 0, 7, 8]);
  const { code, stderr } = await t.run(`-u 127.0.0.1:${port} -i pfqoscli --st 20 --count 3`);
  assertEquals([code, stderr.match(/^Reply \d/gm).length], [0, 3]);
  assertMatch(stderr, /3 sent, 3 received, 0% loss, min\/median\/max [\d./]+ ms/);
});

test("pfqoscli counts short, foreign and repeated replies as loss", async (t) => {
  const server = t.udp();
  const client = t.netrex(`${server.address} -i pfqoscli --st 20 --count 4`);
  for (let nth = 0; nth < 4; nth++) {
    const { bytes, port } = await server.receive();
    const reply = bytes.slice().fill(0, 0, 2);
    const answers =
      [[reply, reply], [reply.subarray(0, 3)], [reply.with(3, ~reply[3])], [bytes]][nth];
    for (const answer of answers) await server.send(answer, port);
  }
  assertMatch((await client.exit()).stderr, /4 sent, 1 received, 75% loss/);
});

test("what a fault holds outlasts the command that wrote it", { needs: ["unix"] }, async (t) => {
  const [, port] = await t.start(["-l", "127.0.0.1:0", "-e", "echo late", "--sdmin", "1500"]);
  assertEquals(await (await t.connect(port)).text(), "late\n");
});

test("data that a fault is letting out is not silence", async (t) => {
  const server = t.listen().serve((socket) =>
    socket.readAll().then(({ length }) => socket.end(`${length}`))
  );
  const [slow, late] = await Promise.all([
    t.run(`${server.address} --fault up:rate=10KB/s -w 2`, { input: noise(30_000) }),
    t.run(`${t.udp().echo().address} --fault up:delay=1500ms`, { input: "hi" }),
  ]);
  assertEquals([slow.code, slow.stdout, late.stdout], [0, "30000", "hi"]);
});
