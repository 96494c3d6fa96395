// Each option is proved from outside: by `ss`, or by a capture.
import { assertEquals, assertMatch, assertNotMatch } from "@std/assert";
import { assertSameBytes, noise } from "../support/data.ts";
import { cable, Host } from "../support/namespaces.ts";
import { testOnBothPaths } from "../support/paths.ts";
import { test } from "../support/scope.ts";
import { until } from "../support/wait.ts";

const ss = async (t, filter) => (await t.spawn(`ss -Hnmoatu ${filter}`).exit()).stdout;

for (const transport of ["tcp", "udp"]) {
  for (const loopback of ["127.0.0.1", "[::1]"]) {
    const at = (port) => `${transport}://${loopback}:${port}`;

    testOnBothPaths(
      `--sb and --rb reach the kernel on ${at("PORT")}`,
      { needs: ["linux", "ss"] },
      async (t) => {
        const [server, port] = await t.start(`-L ${at(0)} --sb 30000 --rb 40000`);
        await t.netrex(`${at(port)} --sb 50000 --rb 60000`).write("x");
        await server.prints(/x/);
        // Linux doubles what it is asked for.
        assertMatch(await ss(t, `sport = :${port}`), /rb80000,t\d+,tb60000/);
        assertMatch(await ss(t, `dport = :${port}`), /rb120000,t\d+,tb100000/);
      },
    );

    testOnBothPaths(`--ttl and --tos mark packets on ${at("PORT")}`, {
      needs: ["root", "ip", "tcpdump"],
    }, async (t) => {
      const host = new Host(t);
      const capture = t.spawn("tcpdump -lnv --immediate-mode -i lo", { host });
      await capture.says(/listening on/);
      const [, port] = await t.start(`-L ${transport}://0 -i echo --ttl 9 --tos 0x20`, { host });
      t.netrex(`${at(port)} --ttl 7 --tos 0x10`, { host, input: "12345" });
      for (const [tos, ttl] of [["0x10", 7], ["0x20", 9]]) {
        await capture.prints(
          new RegExp(`(tos|class) ${tos},.* (ttl|hlim) ${ttl},.*(\n .*)?length 5\n`),
        );
      }
    });
  }
}

testOnBothPaths(
  "keepalive is 30 s unless told otherwise",
  { needs: ["linux", "ss"] },
  async (t) => {
    const timers = async (flags) => {
      const [server, port] = await t.start(`-L 127.0.0.1:0 ${flags}`);
      await t.netrex(`127.0.0.1:${port} ${flags}`).says(/Connected/);
      await server.says(/Accepted/);
      return () => ss(t, `( sport = :${port} or dport = :${port} )`);
    };
    const off = await timers("--keepalive off");
    for (
      const [flags, pattern] of [["", /keepalive,[123]\d\.?\d*sec/g], [
        "--keepalive 10m",
        /keepalive,(9min|10min)/g,
      ]]
    ) {
      const look = await timers(flags);
      await until(
        "both ends have the timer",
        async () => (await look()).match(pattern)?.length === 2,
      );
    }
    assertNotMatch(await off(), /keepalive/);
  },
);

test("Nagle is off unless --nagle", { needs: ["linux", "strace"] }, async (t) => {
  const { address } = t.echoServer();
  for (const [flag, noDelay] of [["", true], ["--nagle", false]]) {
    const script = `strace -f -e trace=setsockopt -o ${
      t.path("calls")
    } "$NETREX" ${flag} ${address}`;
    assertEquals((await t.shell(script, { input: "x" }).exit()).code, 0);
    assertEquals(/TCP_NODELAY, \[1\]/.test(Deno.readTextFileSync(t.path("calls"))), noDelay);
  }
});

test("--iface picks the way out, and the way in", { needs: ["root", "ip"] }, async (t) => {
  const [near, far] = [new Host(t), new Host(t)];
  for (const net of [1, 2]) cable(near, far, net);
  for (const net of [1, 2]) {
    near.ip(`route add 10.0.9.9 via 10.0.${net}.2 metric ${net}`);
    near.ip(`route add fd00:9::9 via fd00:${net}::2 metric ${net}`);
  }
  far.ip("address add 10.0.9.9/32 dev lo");
  far.ip("address add fd00:9::9/128 dev lo nodad");
  await t.netrex(["-L", "80", "-L", "udp://80", "-e", "echo $NETREX_PEER_ADDR"], { host: far })
    .port(4);
  for (const flag of ["", "-u"]) {
    for (const [target, source] of [["10.0.9.9", "10.0.2.1"], ["fd00:9::9", "fd00:2::1"]]) {
      const client = t.netrex(`${flag} --iface eth2 ${target} 80`, { host: near });
      await client.write("x");
      assertEquals((await client.prints(/.*(?=\n)/))[0], source);
    }
  }
  await t.start("-L 81 --iface eth2 -d", { host: far });
  const reach = async (net) => (await t.run(`-z 10.0.${net}.2 81`, { host: near })).code;
  assertEquals([await reach(1), await reach(2)], [1, 0]);
});

test("a link-local address keeps its scope", { needs: ["root", "ip"] }, async (t) => {
  const [near, far] = [new Host(t), new Host(t)];
  for (const net of [1, 2]) cable(near, far, net);
  await t.netrex("-L [fe80::2%eth2]:80 -L udp://80 -i echo", { host: far }).port(3);
  for (const flags of ["", "-u", "--ttl 5"]) {
    assertEquals(
      (await t.run(`${flags} [fe80::2%eth2]:80`, { host: near, input: "x" })).stdout,
      "x",
    );
  }
});

for (const transport of ["tcp", "udp"]) {
  testOnBothPaths(`--allow and --deny on ${transport} see through mapped addresses`, {
    needs: ["linux"],
  }, async (t) => {
    const rules = "--allow 127.0.0.0/30 --allow ::ffff:127.0.1.0/120 --deny 127.0.0.2";
    const [server, port] = await t.start(`-L ${transport}://0 -d ${rules}`);
    for (const source of ["127.0.0.2", "127.0.0.4", "::1", "127.0.0.3", "127.0.1.9"]) {
      const target = source === "::1" ? "[::1]" : "127.0.0.1";
      await t.run(`--eai -s ${source} ${transport}://${target}:${port}`, { input: `${source};` });
    }
    await server.prints(/1\.9;/);
    assertEquals(server.stdout, "127.0.0.3;127.0.1.9;");
    await server.says(/refused 127.0.0.2:\d+/);
  });
}

test("bulk data on loopback leaves BBR for Reno, and nothing else changes", {
  needs: ["linux", "ss"],
  env: { NETREX_PORTABLE: "0" },
}, async (t) => {
  const usual = Deno.readTextFileSync("/proc/sys/net/ipv4/tcp_congestion_control").trim();
  const server = t.listen();
  const [, port] = await t.start(`forward 127.0.0.1:0 ${server.address}`);
  const client = await t.connect(port);
  const target = await server.accept();
  const algorithmOf = async (filter) =>
    (await t.spawn(["ss", "-HtniO", "state", "established", filter]).exit()).stdout
      .trim().split(/\s+/)[4];
  await client.send("short");
  await target.expect("short");
  assertEquals(await algorithmOf(`dport = :${server.port}`), usual);
  const data = noise(4e6);
  assertSameBytes((await Promise.all([target.read(data.length), client.send(data)]))[0], data);
  assertEquals(await algorithmOf(`dport = :${server.port}`), /^bbr/.test(usual) ? "reno" : usual);
  assertEquals(await algorithmOf(`sport = :${port}`), usual);
});
