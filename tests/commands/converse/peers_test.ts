// netrex against programs that it did not write, and the netcat lines that scripts use most.
import { assertEquals, assertMatch } from "@std/assert";
import { assertSameBytes, noise } from "../../support/data.ts";
import { test } from "../../support/scope.ts";

const PEERS = {
  "nc.openbsd": {
    client: (port) => `nc.openbsd -N 127.0.0.1 ${port}`,
    server: (port) => `nc.openbsd -d -l 127.0.0.1 ${port}`,
    udpClient: (port) => `nc.openbsd -u 127.0.0.1 ${port}`,
    udpServer: (port) => `nc.openbsd -ul 127.0.0.1 ${port}`,
  },
  ncat: {
    client: (port) => `ncat 127.0.0.1 ${port}`,
    server: (port) => `ncat --recv-only -l 127.0.0.1 ${port}`,
    udpClient: (port) => `ncat -u 127.0.0.1 ${port}`,
    udpServer: (port) => `ncat -ul 127.0.0.1 ${port}`,
  },
  socat: {
    client: (port) => `socat -t 60 - TCP:127.0.0.1:${port}`,
    server: (port) => `socat -u TCP-LISTEN:${port},bind=127.0.0.1 -`,
    udpClient: (port) => `socat - UDP:127.0.0.1:${port}`,
    udpServer: (port) => `socat UDP-LISTEN:${port},bind=127.0.0.1 -`,
  },
};

for (const [program, { client, server, udpClient, udpServer }] of Object.entries(PEERS)) {
  const options = { needs: [program, "ss"] };

  test(`${program} sends to netrex and receives from it over TCP`, options, async (t) => {
    const data = noise(5e6);
    const [, echoPort] = await t.start("-l 127.0.0.1:0 -i echo -o none");
    assertSameBytes((await t.spawn(client(echoPort), { input: data }).exit()).bytes, data);

    const port = t.freePort();
    const receiver = t.spawn(server(port));
    await t.untilListening(port);
    assertEquals((await t.run(`127.0.0.1 ${port}`, { input: data })).code, 0);
    assertSameBytes((await receiver.exit()).bytes, data);
  });

  test(`${program} talks with netrex over UDP in both roles`, options, async (t) => {
    const converse = async (first, second) => {
      await first.write("ping\n");
      await second.prints(/ping/);
      await second.write("pong\n");
      await first.prints(/pong/);
    };
    const [listener, own] = await t.start("-ul 127.0.0.1:0");
    await converse(t.spawn(udpClient(own)), listener);
    const port = t.freePort();
    const peer = t.spawn(udpServer(port));
    await t.untilListening(port);
    await converse(t.netrex(`-u 127.0.0.1 ${port}`), peer);
  });
}

test("curl fetches a file through forward", { needs: ["curl"] }, async (t) => {
  const data = noise(20e6);
  const web = Deno.serve(
    { hostname: "127.0.0.1", port: 0, onListen() {} },
    () => new Response(data),
  );
  t.own({ close: () => web.shutdown() });
  const [, port] = await t.start(`forward 0 ${web.addr.port}`);
  assertSameBytes((await t.spawn(`curl -fsS http://localhost:${port}/file`).exit()).bytes, data);
});

test("iperf3 runs through forward, in both directions", { needs: ["iperf3", "ss"] }, async (t) => {
  const target = t.freePort();
  t.spawn(`iperf3 -s -1 -B 127.0.0.1 -p ${target}`);
  await t.untilListening(target);
  const [, port] = await t.start(`forward 0 ${target}`);
  const { code, stdout } = await t.spawn(`iperf3 -c 127.0.0.1 -p ${port} -t 1 -b 200M --bidir -J`)
    .exit();
  const { end } = JSON.parse(stdout);
  assertEquals([code, end.sum_received.bytes > 0, end.sum_received_bidir_reverse.bytes > 0], [
    0,
    true,
    true,
  ]);
});

const fill = (line, port) => line.replace("H", "localhost").replace(/\bP\b/, port);

test("netcat's scan lines run unchanged", async (t) => {
  const [open, dead] = [t.echoServer().port, t.freePort()];
  for (const line of ["-z H P", "-zv H P", "-z -w5 H P", "-zvw 1 H P", "-vz H P -w1"]) {
    const { code, stderr } = await t.run(fill(line, open));
    assertEquals([code, (await t.run(fill(line, dead))).code], [0, 1], line);
    assertMatch(stderr, line.includes("v") ? /succeeded.*open/ : /^$/);
  }
});

test("netcat's client lines run unchanged", async (t) => {
  const { port } = t.listen().serve((socket) => socket.send("hi ").then(() => socket.echo()));
  for (
    const line of ["-w 2 H P", "-N H P", "-q0 H P", "H P -q 2", "-n -s 127.0.0.1 -w 5 127.0.0.1 P"]
  ) {
    const { code, stdout } = await t.run(fill(line, port), { input: "there" });
    assertEquals([code, stdout], [0, "hi there"], line);
  }
  const speaker = t.listen().serve((socket) => socket.end("banner"));
  for (const line of ["-d H P", "--recv-only H P"]) {
    assertEquals((await t.netrex(fill(line, speaker.port)).exit()).stdout, "banner");
  }
});

test("netcat's listener lines run unchanged", { needs: ["unix"] }, async (t) => {
  const lines = [
    "-l P",
    "-l -p P -q 1",
    "-lvnp P",
    "-lp P",
    "-lk H P",
    "-l 127.0.0.1 P",
    "-l -s 127.0.0.1 -p P",
  ];
  for (const line of lines) {
    const [server, port] = await t.start(fill(line, 0), { input: "served" });
    const socket = await t.connect(port);
    await socket.end("sent");
    assertEquals(await socket.text(), "served", line);
    await server.prints(/sent/);
    if (line.includes("k")) await t.connect(port).then(() => server.says(/Accepted/, 2));
    else assertEquals((await server.exit()).code, 0, line);
  }
  const [, port] = await t.start("-lk -p 0 -e cat");
  for (const input of ["one", "two"]) {
    assertEquals((await t.run(`localhost ${port}`, { input })).stdout, input);
  }
});

test("netcat's UDP lines run unchanged", async (t) => {
  const [server, port] = await t.start("-ul 0");
  const source = t.freePort();
  assertEquals((await t.run(`-u -w1 localhost ${port}`, { input: "a" })).code, 0);
  assertEquals((await t.run(`-u -w0 -p ${source} localhost ${port}`, { input: "b" })).code, 0);
  await server.prints(/^ab$/);
  await server.says(new RegExp(`Accepted connection from 127.0.0.1:${source}`));
});

test("ncat's --broker and --send-only run unchanged", async (t) => {
  const [broker, port] = await t.start("--broker -l 0");
  const listener = await t.connect(port);
  await broker.says(/Accepted/);
  assertEquals((await t.run(`--send-only localhost ${port}`, { input: "news" })).code, 0);
  await listener.expect("news");
});
