import { assertEquals, assertMatch } from "@std/assert";
import { assertSameBytes, jsonLines, noise } from "../support/data.ts";
import { Host } from "../support/namespaces.ts";
import { testOnBothPaths } from "../support/paths.ts";
import { pause } from "../support/wait.ts";

testOnBothPaths(
  "three sources are all served, and in echo mode each gets only its own",
  {},
  async (t) => {
    const [server, port] = await t.start("-uL 0 -i echo");
    const sources = [t.udp(), t.udp(), t.udp("::1")];
    for (const round of [1, 2]) {
      for (const [at, source] of sources.entries()) await source.send(`${at}.${round};`, port);
      for (const [at, source] of sources.entries()) {
        assertEquals(
          (await source.receive()).text,
          `${at}.${round};`,
        );
      }
    }
    await server.prints(/^(\d\.\d;){6}$/);
  },
);

testOnBothPaths(
  "a listener sends its input to each peer, and outlives that input",
  {},
  async (t) => {
    const [server, port] = await t.start("-ul 127.0.0.1:0", { input: "greeting" });
    const [first, second] = [t.udp(), t.udp()];
    await first.send("a", port);
    assertEquals((await first.receive()).text, "greeting");
    await pause(1_200);
    await second.send("b", port);
    await server.prints(/^ab$/);
  },
);

testOnBothPaths(
  "a piped request gets its late answer, and the client exits by itself",
  {},
  async (t) => {
    const server = t.udp();
    const client = t.netrex(server.address, { input: "request" });
    const { text, port } = await server.receive();
    await t.udp().send("from a stranger", port);
    await pause(300);
    await server.send(`answer to ${text}`, port);
    const { code, stdout } = await client.exit();
    assertEquals([code, stdout], [0, "answer to request"]);
  },
);

for (const [hostname, largest] of [["127.0.0.1", 65_507], ["::1", 65_527]]) {
  testOnBothPaths(`datagrams of 0 to ${largest} bytes cross a forwarder whole`, {
    needs: ["linux"],
  }, async (t) => {
    const [, port] = await t.start(`forward -u 0 ${t.udp(hostname).echo().address}`);
    const client = t.udp(hostname);
    for (const size of [0, 1, 2049, largest]) {
      await client.send(noise(size), port);
      assertSameBytes((await client.receive()).bytes, noise(size));
    }
  });
}

testOnBothPaths("a burst from several sources keeps its order and its owners", {}, async (t) => {
  const [, port] = await t.start(`forward udp://127.0.0.1:0 ${t.udp().echo().address}`);
  await Promise.all(["a", "b"].map(async (name) => {
    const client = t.udp();
    for (let burst = 0; burst < 20; burst++) {
      for (let at = 0; at < 70; at++) await client.send(`${name}${at}`, port);
      for (let at = 0; at < 70; at++) assertEquals((await client.receive()).text, `${name}${at}`);
    }
  }));
});

testOnBothPaths("TCP forwards to UDP, and UDP to TCP", {}, async (t) => {
  const [, toUdp] = await t.start(`forward 127.0.0.1:0 ${t.udp().echo().address}`);
  const { code, stdout } = await t.run(`127.0.0.1:${toUdp}`, { input: "x".repeat(3_000) });
  assertEquals([code, stdout.length], [0, 3_000]);

  const server = t.listen().serve(async (socket) => socket.end(await socket.readSome()));
  const [forwarder, toTcp] = await t.start(`forward udp://127.0.0.1:0 ${server.address}`);
  const client = t.udp();
  for (const nth of [1, 2]) {
    await client.send(`query ${nth}`, toTcp);
    assertEquals((await client.receive()).text, `query ${nth}`);
    await forwarder.says(/Closed connection from/, nth);
  }
});

testOnBothPaths("channels pair UDP peers", {}, async (t) => {
  const netrex = t.netrex("-u -L 127.0.0.1:0 -L 127.0.0.1:0 --fm channels -d");
  const [left, right] = [t.udp(), t.udp()];
  await left.send("held", await netrex.port(1));
  await right.send("reply", await netrex.port(2));
  assertEquals([(await right.receive()).text, (await left.receive()).text], ["held", "reply"]);
});

testOnBothPaths("port-unreachable is an error", { needs: ["unix"] }, async (t) => {
  const { code, stderr } = await t.run(`-u -w 10 localhost ${t.freePort()}`, { input: "anyone?" });
  assertEquals(code, 1);
  assertMatch(stderr, /connection refused \(port unreachable\)/);
});

testOnBothPaths(
  "a name's next address is tried when the first is closed",
  { needs: ["unix"] },
  async (t) => {
    const server = t.udp("::1", t.freePort()).echo();
    assertEquals((await t.run(`-u localhost ${server.port}`, { input: "hi" })).stdout, "hi");
  },
);

testOnBothPaths("-zu tells a dead port, a silent one and an answering one apart", {
  needs: ["unix"],
}, async (t) => {
  const scan = (port) => t.run(`-zuv 127.0.0.1 ${port}`);
  const [dead, silent, answering] = await Promise.all(
    [t.freePort(), t.udp().port, t.udp().echo().port].map(scan),
  );
  assertEquals([dead.code, silent.code, answering.code], [1, 0, 0]);
  assertMatch(dead.stderr, /port unreachable/);
  assertMatch(silent.stderr, /open or filtered \(no answer\)\n/);
  assertMatch(answering.stderr, /is open\n/);
});

testOnBothPaths("a wildcard listener answers from the address that was asked", {
  needs: ["root", "ip"],
}, async (t) => {
  const host = new Host(t);
  host.ip("address add 10.0.7.1/32 dev lo");
  host.ip("address add fd00:7::1/128 dev lo nodad");
  for (
    const [flag, source, asked] of [
      ["", "127.0.0.1", "10.0.7.1"],
      ["-4", "127.0.0.1", "10.0.7.1"],
      ["", "::1", "fd00:7::1"],
    ]
  ) {
    const [, port] = await t.start(`${flag} -uL 0 -i echo`, { host });
    assertEquals(
      (await t.run(`-u -s ${source} ${asked} ${port}`, { host, input: "x" })).stdout,
      "x",
    );
  }
});

testOnBothPaths("a second listener cannot take a port that is in use", {}, async (t) => {
  const [, port] = await t.start("-uL 0 -d");
  assertMatch((await t.run(`-uL ${port}`)).stderr, /address already in use/);
});

testOnBothPaths("idle peers expire, and their sockets are freed", {}, async (t) => {
  const [forwarder, port] = await t.start(
    `forward -w 1 udp://127.0.0.1:0 ${t.udp().echo().address}`,
  );
  const [baseline, client] = [forwarder.baseline(), t.udp()];
  for (const nth of [1, 2]) {
    await client.send("x", port);
    await client.receive();
    await forwarder.says(/Closed connection from/, nth);
    await forwarder.returnsTo(baseline);
  }
});

testOnBothPaths("with -m, a further source waits its turn, within a bound", {}, async (t) => {
  const [server, port] = await t.start("-uL 127.0.0.1:0 -m 1 -w 1 -i echo -o none");
  const [first, second] = [t.udp(), t.udp()];
  await first.send("first", port);
  await second.send("second", port);
  assertEquals((await second.receive()).text, "second");
  await server.says(new RegExp(`Closed connection from 127.0.0.1:${first.port}[^]*Accepted`));
  for (let left = 5_000; left > 0 && !/waiting already/.test(server.stderr); left--) {
    const source = t.udp();
    await source.send("x", port).then(() => source.close());
    if (left % 50 === 0) await pause(10);
  }
  await server.says(/1024 are waiting already/);
});

testOnBothPaths("a burst of equal datagrams stays apart, over a small MTU too", {
  needs: ["root", "ip"],
}, async (t) => {
  for (const [mtu, loopback] of [[65_536, "127.0.0.1"], [65_536, "[::1]"], [1_280, "127.0.0.1"]]) {
    const [host, data] = [new Host(t), noise(40 * 1_400)];
    host.ip(`link set lo mtu ${mtu}`);
    const [, port] = await t.start("-uL 0 -i echo -o none", { host });
    const client = t.netrex(`-u ${loopback}:${port} --ss 1400 -o json -w 1m`, {
      host,
      input: data,
    });
    await client.prints(/^(.*\n){40}/);
    const replies = jsonLines(client.stdout).map(({ base64 }) => Uint8Array.fromBase64(base64));
    replies.forEach((reply, at) =>
      assertSameBytes(reply, data.subarray(at * 1_400, (at + 1) * 1_400))
    );
  }
});

testOnBothPaths(
  "-w0 reaches a name's second address, and ends a listener",
  { needs: ["unix"] },
  async (t) => {
    const [server, port] = await t.start(`-ul [::1]:${t.freePort()} -w0`);
    assertEquals((await t.run(`-u -w0 localhost ${port}`, { input: "once" })).code, 0);
    const { code, stdout } = await server.exit();
    assertEquals([code, stdout], [0, "once"]);
  },
);
