import { assert, assertEquals, assertMatch, assertRejects } from "@std/assert";
import { assertSameBytes, jsonLines, noise } from "../../support/data.ts";
import { Host } from "../../support/namespaces.ts";
import { testOnBothPaths } from "../../support/paths.ts";
import { test } from "../../support/scope.ts";
import { pause } from "../../support/wait.ts";

testOnBothPaths("30 MB cross in both directions at once, byte for byte", {}, async (t) => {
  const [up, down] = [noise(30e6, 1), noise(30e6, 2)];
  const [listener, port] = await t.start("-l 127.0.0.1:0", { input: down });
  const client = await t.run(`127.0.0.1:${port}`, { input: up });
  const server = await listener.exit();
  assertEquals([client.code, server.code], [0, 0]);
  assertSameBytes(client.bytes, down);
  assertSameBytes(server.bytes, up);
});

test("files as stdin and stdout carry every byte", { needs: ["unix"] }, async (t) => {
  const data = noise(5e6);
  const script = `"$NETREX" ${t.echoServer().address} <${t.file("in", data)} >${t.path("out")}`;
  assertEquals((await t.shell(script).exit()).code, 0);
  assertSameBytes(Deno.readFileSync(t.path("out")), data);
});

testOnBothPaths(
  "non-blocking stdio neither loses nor repeats",
  { needs: ["python3"] },
  async (t) => {
    const data = noise(8e6);
    const unblock = "import os; os.set_blocking(0, False); os.set_blocking(1, False)";
    const script = `python3 -c '${unblock}'; exec "$NETREX" ${t.echoServer().address}`;
    const client = t.shell(script, { input: data, holdStdout: true });
    await client.says(/Connected/);
    await pause(300);
    assertSameBytes((await client.exit()).bytes, data);
  },
);

test("status lines give the real addresses", async (t) => {
  const [listener, port] = await t.start("-l [::1]:0 -d");
  const client = await t.run(`[::1]:${port}`, { input: "hi" });
  const [, from] = new RegExp(
    `^Connected from (\\S+) to \\[::1\\]:${port}, protocol TCP, family IPv6$`,
    "m",
  ).exec(client.stderr);
  assertEquals((await listener.exit()).stderr.split("\n").slice(0, 2), [
    `Listening on [::1]:${port}, protocol TCP, family IPv6`,
    `Accepted connection from ${from}, protocol TCP, family IPv6`,
  ]);
});

test("--quiet prints errors only, and --json an object a line", async (t) => {
  const { address } = t.echoServer();
  assertEquals((await t.run(`--quiet ${address}`)).stderr, "");
  const events = jsonLines((await t.run(`--json ${address}`, { input: "abc" })).stderr);
  assertEquals(events.map(({ event, peer }) => [event, peer]), [["connected", address], [
    "closed",
    address,
  ]]);
  assertEquals(events[1].received, 3);
  assertEquals(jsonLines((await t.run("--json --nope")).stderr)[0].event, "error");
});

test("a network failure is one line with the address and the cause", async (t) => {
  const [dead, busy] = [t.freePort(), t.listen().address];
  const refused = await t.run(`--quiet 127.0.0.1:${dead}`);
  const taken = await t.run(`-l ${busy}`);
  assertEquals([refused.code, refused.stderr, taken.code, taken.stderr], [
    ...[1, `netrex: cannot connect to 127.0.0.1:${dead}: connection refused\n`],
    ...[1, `netrex: cannot listen on ${busy}: address already in use\n`],
  ]);
});

test("an unknown name and a silent address are named", { needs: ["root", "ip"] }, async (t) => {
  const host = new Host(t);
  host.hosts("");
  host.ip("link add void type veth peer name far");
  for (const step of ["address add 10.0.9.1/24 dev void", "link set void up", "link set far up"]) {
    host.ip(step);
  }
  host.ip("neighbour add 10.0.9.2 lladdr 02:00:00:00:00:02 dev void");
  for (const flag of ["", "-4", "-u"]) {
    assertMatch(
      (await t.run(`${flag} nowhere.test 80`, { host })).stderr,
      /nowhere.test:80: name not found\n$/,
    );
  }
  for (const flags of ["-w 300ms", "-G 300ms", "-G 300ms -s 10.0.9.1"]) {
    const { code, stderr } = await t.run(`${flags} 10.0.9.2 80`, { host });
    assertEquals([code, stderr], [
      1,
      "netrex: cannot connect to 10.0.9.2:80: timed out after 300ms\n",
    ]);
  }
});

for (const form of ["*", "*:0", "0", "localhost:0"]) {
  test(`-L ${form} takes both families on one port`, async (t) => {
    const [server, port] = await t.start(["-L", form, "-i", "echo"]);
    assertEquals(await server.port(2), port);
    for (const hostname of ["127.0.0.1", "::1"]) {
      const socket = await t.connect(port, hostname);
      await socket.end(hostname);
      assertEquals(await socket.text(), hostname);
    }
    await server.says(/Accepted connection from 127\.0\.0\.1:\d+, protocol TCP, family IPv4/);
  });
}

test(":PORT listens on each local address", { needs: ["root", "ip"] }, async (t) => {
  const host = new Host(t);
  host.ip("address add 10.0.7.1/32 dev lo");
  const [server, port] = await t.start("-L :0 -i echo", { host });
  await server.port(3);
  const hosts = [...server.stderr.matchAll(/Listening on (\S+):\d+/g)].map((match) => match[1]);
  assertEquals(hosts.sort(), ["10.0.7.1", "127.0.0.1", "[::1]"]);
  for (const each of hosts) {
    assertEquals((await t.run(`${each}:${port}`, { host, input: "x" })).stdout, "x");
  }
});

test("without the accelerator, -6 takes an IPv4 client only to reset it", {
  needs: ["linux"],
  env: { NETREX_PORTABLE: "1" },
}, async (t) => {
  const [, port] = await t.start("-6 -L 0 -i echo");
  await assertRejects(async () => await (await t.connect(port)).readAll(), Error, "reset");
  assertEquals((await t.run(`-6 localhost ${port}`, { input: "six" })).stdout, "six");
});

test("-4 and -6 each leave the other family alone", {
  needs: ["linux"],
  env: { NETREX_PORTABLE: "0" },
}, async (t) => {
  const port = t.freePort();
  const [six] = await t.start(`-6 -L ${port} -i echo`);
  await assertRejects(() => t.connect(port), Deno.errors.ConnectionRefused);
  const [four] = await t.start(`-4 -L ${port} -i echo`);
  for (const [flag, server] of [["-4", four], ["-6", six]]) {
    assertEquals((await t.run(`${flag} localhost ${port}`, { input: flag })).stdout, flag);
    assertEquals((await server.prints(/-\d/))[0], flag);
  }
});

test("input goes to every target and copy, from its first byte", async (t) => {
  const [first, second, data] = [t.listen(), t.listen("::1"), noise(3e6)];
  const client = t.netrex(`${first.address}x3 ${second.address}`, { input: data });
  const sockets = [];
  for (const server of [first, first, first, second]) sockets.push(await server.accept());
  await Promise.all(sockets.map(async (socket) => {
    assertSameBytes(await socket.readAll(), data);
    await socket.end("+");
  }));
  const { code, stdout } = await client.exit();
  assertEquals([code, stdout], [0, "++++"]);
});

test("one dead target among live ones is reported, and the rest carry on", async (t) => {
  const { code, stdout } = await t.run(`127.0.0.1:${t.freePort()} ${t.echoServer().address}`, {
    input: "x",
  });
  assertEquals([code, stdout], [1, "x"]);
});

test("it listens twice and connects at once", async (t) => {
  const server = t.listen();
  const netrex = t.netrex(`-l 127.0.0.1:0 -l [::1]:0 ${server.address}`);
  const sockets = [
    await server.accept(),
    await t.connect(await netrex.port(1)),
    await t.connect(await netrex.port(2), "::1"),
  ];
  await netrex.says(/Accepted|Connected/, 3);
  await netrex.end("to all");
  for (const socket of sockets) assertEquals(await socket.text(), "to all");
  for (const socket of sockets) await socket.end("+");
  const { code, stdout } = await netrex.exit();
  assertEquals([code, stdout], [0, "+++"]);
});

testOnBothPaths(
  "the source is bound by SOURCE=, or by -s and -p",
  { needs: ["linux"] },
  async (t) => {
    const server = t.listen();
    const spellings = [
      (port) => `127.0.0.7:${port}=${server.address}`,
      (port) => `-s 127.0.0.7 -p ${port} ${server.address}`,
    ];
    for (const spell of spellings) {
      const [port, data] = [t.freePort(), noise(3e6)];
      const client = t.netrex(spell(port), { input: data });
      const socket = await server.accept();
      assertEquals([socket.remote.hostname, socket.remote.port], ["127.0.0.7", port]);
      await socket.echo();
      assertSameBytes((await client.exit()).bytes, data);
    }
    const { code, stderr } = await t.run(`-p ${t.listen().port} -s 127.0.0.1 ${server.address}`);
    assertEquals(code, 1);
    assertMatch(stderr, /cannot use source 127.0.0.1:\d+: address already in use/);
  },
);

test("a listener on stdin takes one client at a time, and holds input for the first", async (t) => {
  const [listener, port] = await t.start("-L 127.0.0.1:0");
  await listener.write("early");
  const first = await t.connect(port);
  await first.expect("early");
  const second = await t.connect(port);
  await second.send("second");
  await first.send("first ");
  await listener.prints(/first /);
  first.close();
  await listener.prints(/^first second$/);
});

test("-m makes the rest wait their turn, across listeners", async (t) => {
  const server = t.netrex("-L 127.0.0.1:0 -L 127.0.0.1:0 -m 2 -i echo");
  const sockets = [];
  for (const nth of [1, 2, 1]) {
    sockets.push(await t.connect(await server.port(nth)));
    await sockets.at(-1).send("x");
    if (sockets.length < 3) await sockets.at(-1).expect("x");
  }
  const served = sockets[2].expect("x").then(() => "served");
  assertEquals(await Promise.race([served, pause(400)]), undefined);
  sockets[1].close();
  await served;
});

test("-r reconnects after a close, with growing pauses, but not after a refusal", async (t) => {
  const server = t.listen();
  const client = t.netrex(`-r -d ${server.address}`);
  const times = [];
  for (const word of "abcd") {
    const socket = await server.accept();
    times.push(performance.now());
    if (word === "d") server.stopListening();
    await socket.end(word);
  }
  assert(times[3] - times[0] >= 600, "it must back off");
  const { code, stdout } = await client.exit();
  assertEquals([code, stdout], [1, "abcd"]);
});

test("-R keeps trying, says so once, and loses no input", async (t) => {
  const port = t.freePort();
  const client = t.netrex(`-R 127.0.0.1:${port}`, { input: "patient" });
  await client.says(/refused; will keep trying/);
  await pause(500);
  const socket = await t.listen("127.0.0.1", port).accept();
  assertEquals(await socket.text(), "patient");
  socket.close();
  const { code, stderr } = await client.exit();
  assertEquals([code, stderr.match(/refused/g).length], [0, 1]);
});

test("-z is silent, and with -v reports each port of a list in order", async (t) => {
  const [open, dead] = [t.echoServer().port, t.freePort()];
  const outcome = async (args) => {
    const { code, stdout, stderr } = await t.run(args);
    return [code, stdout + stderr];
  };
  assertEquals(await outcome(`-z localhost ${open}`), [0, ""]);
  assertEquals(await outcome(`-z localhost:${dead}`), [1, ""]);
  for (const ports of [` ${dead} ${open}-${open}`, `:${dead},${open}`]) {
    const [code, text] = await outcome(`-zv 127.0.0.1${ports}`);
    assertEquals(code, 0);
    assertMatch(
      text,
      new RegExp(`^.*:${dead}: connection refused\n.* ${open} .*succeeded.*open\n$`),
    );
  }
});

test("-z finds the open ports among thousands", { needs: ["root", "ip"] }, async (t) => {
  const host = new Host(t);
  await t.netrex("-L 127.0.0.1:700 -L 127.0.0.1:2999 -d", { host }).port(2);
  const { stderr } = await t.run("-z --json 127.0.0.1 1-3000", { host });
  const results = jsonLines(stderr);
  assertEquals(results.length, 3000);
  const open = results.filter(({ event }) => event === "open").map(({ target }) => target);
  assertEquals(open, ["127.0.0.1:700", "127.0.0.1:2999"]);
});

test("a client that only read and then left gives its turn to the next", async (t) => {
  const [listener, port] = await t.start("-L 127.0.0.1:0");
  await listener.write("greeting");
  const reader = await t.connect(port);
  await reader.expect("greeting");
  reader.close();
  await (await t.connect(port)).send("next");
  await listener.prints(/next/);
});
