import { assertEquals, assertMatch } from "@std/assert";
import { jsonLines } from "../support/data.ts";
import { cable, Host } from "../support/namespaces.ts";
import { testOnBothPaths } from "../support/paths.ts";
import { test } from "../support/scope.ts";
import { until } from "../support/wait.ts";

const options = { needs: ["root", "ip", "socat"] };

/** Two hosts, with two cables between them. */
function twoHosts(t) {
  const hosts = [new Host(t), new Host(t)];
  for (const net of [1, 2]) cable(hosts[0], hosts[1], net);
  return hosts;
}

const FAMILIES = [
  {
    name: "IPv4",
    groups: ["239.1.1.1", "239.1.1.2", "239.1.1.3"],
    specific: "232.1.1.1",
    far: ["10.0.1.2", "10.0.2.2"],
    socatSend: (group, from = "10.0.1.2") =>
      `UDP4-SENDTO:${group}:5000,ip-multicast-if=10.0.1.2,bind=${from}`,
    socatJoin: (group) =>
      `UDP4-RECVFROM:5000,ip-add-membership=${group}:eth1,ip-recvttl,ip-pktinfo`,
    ttlVariable: "SOCAT_IP_TTL",
  },
  {
    name: "IPv6",
    groups: ["[ff15::1]", "[ff15::2]", "[ff15::3]"],
    specific: "[ff35::1]",
    far: ["[fd00:1::2]", "[fd00:2::2]"],
    socatSend: (group, from = "[fd00:1::2]") =>
      `UDP6-SENDTO:${group}:5000,so-bindtodevice=eth1,bind=${from}`,
    socatJoin: (group) => `UDP6-RECVFROM:5000,ipv6-join-group=${group}:eth1,ipv6-recvhoplimit`,
    ttlVariable: "SOCAT_IPV6_HOPLIMIT",
  },
];

const bare = (host) => host.replace(/[[\]]/g, "");
const socatSends = async (t, host, address, input) =>
  assertEquals((await t.spawn(["socat", "-u", "-", address], { host, input }).exit()).code, 0);
const memberships = async (t, host) => (await t.spawn("ip maddress", { host }).exit()).stdout;

async function member(t, host, args, groups = 1) {
  const netrex = t.netrex(`--mc ${args}`, { host, stdin: "null" });
  await netrex.says(/Connected/, groups);
  return netrex;
}

for (const { name, groups, specific, far, socatSend, socatJoin, ttlVariable } of FAMILIES) {
  testOnBothPaths(
    `${name}: members on one port each hear their own groups, and leave on exit`,
    options,
    async (t) => {
      const [near, other] = twoHosts(t);
      const both = await member(
        t,
        near,
        `--iface eth1 ${groups[0]}:5000 ${groups[1]}:5000 -o json`,
        2,
      );
      const twin = await member(t, near, `--iface 10.0.1.1 ${groups[1]}:5000`);
      const apart = await member(t, near, `--iface eth1 ${groups[2]}:5000`);
      for (const at of [2, 0, 1, 2]) await socatSends(t, other, socatSend(groups[at]), `${at}`);
      await Promise.all([both.prints(/\n.*\n/), twin.prints(/^1$/), apart.prints(/^22$/)]);
      const heard = jsonLines(both.stdout).map((
        { text, group, peer },
      ) => [text, group, peer.replace(/:\d+$/, "")]);
      assertEquals(heard, [0, 1].map((at) => [`${at}`, bare(groups[at]), far[0]]));
      if (!t.isPortable) assertEquals(jsonLines(both.stdout)[0].interface, "eth1");
      assertEquals((await memberships(t, near)).includes(bare(groups[0])), true);
      both.kill("SIGINT");
      await both.exit();
      assertEquals((await memberships(t, near)).includes(bare(groups[0])), false);
    },
  );

  test(
    `${name}: the source, the interface and the TTL of a send are separate choices`,
    options,
    async (t) => {
      const [near, other] = twoHosts(t);
      // A member is bound to the wildcard, and only the accelerator names a source on each send.
      for (const join of t.isPortable ? ["-u"] : ["-u", "--mc"]) {
        const witness = t.spawn([
          "socat",
          "-u",
          socatJoin(groups[0]),
          `SYSTEM:echo $SOCAT_PEERADDR $${ttlVariable}; cat`,
        ], { host: near });
        await until(
          "socat has joined",
          async () => (await memberships(t, near)).includes(bare(groups[0])),
        );
        await t.untilListening(5000, near);
        await t.run(`${join} -w0 --ttl 7 --iface eth1 -s ${far[1]} ${groups[0]}:5000`, {
          host: other,
          input: "hi",
        });
        assertMatch((await witness.exit()).stdout, /^(10\.0\.2\.2|\[fd00:0002:[0:]+2\]) 7\nhi$/);
      }
    },
  );

  testOnBothPaths(`${name}: a member hears itself, unless --mc_no_loop`, options, async (t) => {
    const [near] = twoHosts(t);
    for (const [flag, heard] of [["", "me"], ["--mc_no_loop", ""]]) {
      const args = `--mc ${flag} --iface eth1 -w 500ms ${groups[0]}:5000`;
      assertEquals((await t.run(args, { host: near, input: "me" })).stdout, heard);
    }
  });

  testOnBothPaths(`${name}: --mc-source hears that sender alone`, options, async (t) => {
    const [near, other] = twoHosts(t);
    const netrex = await member(t, near, `--iface eth1 --mc-source ${far[1]} ${specific}:5000`);
    await socatSends(t, other, socatSend(specific, far[0]), "unwanted");
    await socatSends(t, other, socatSend(specific, far[1]), "wanted");
    assertEquals((await netrex.prints(/.*wanted/))[0], "wanted");
  });
}

test("a link-local group keeps its scope", options, async (t) => {
  const [near, other] = twoHosts(t);
  const netrex = await member(t, near, "[ff02::77%eth2]:5000 -o json");
  for (const device of ["eth1", "eth2"]) {
    await t.run(`-u -w0 [ff02::77%${device}]:5000`, { host: other, input: device });
  }
  await netrex.prints(/\n/);
  const [heard] = jsonLines(netrex.stdout);
  assertEquals([heard.text, heard.interface], ["eth2", t.isPortable ? undefined : "eth2"]);
  assertMatch(heard.peer, t.isPortable ? /^\[fe80::2\]:\d+$/ : /^\[fe80::2%eth2\]:\d+$/);
});

testOnBothPaths("a flooded group does not starve another", options, async (t) => {
  const [near, other] = twoHosts(t);
  const netrex = await member(t, near, "--iface eth1 239.1.1.1:5000 239.1.1.2:5000", 2);
  t.netrex("-u --iface eth1 239.1.1.1:5000 -i fixed --ss 1 --count 2000000", { host: other });
  await netrex.prints(/.{100}/s);
  await socatSends(t, other, FAMILIES[0].socatSend("239.1.1.2"), "quiet one");
  await netrex.prints(/quiet one/);
});

testOnBothPaths("broadcast needs -b, and its answers are heard", options, async (t) => {
  const [near, other] = twoHosts(t);
  t.spawn(["socat", "UDP4-RECVFROM:5000,fork", "SYSTEM:tr a-z A-Z"], { host: other });
  await t.untilListening(5000, other);
  for (const target of ["10.0.1.255", "--iface eth1 255.255.255.255"]) {
    const refused = await t.run(`-u ${target} 5000`, { host: near, input: "hi" });
    assertEquals(refused.code, 2);
    assertMatch(refused.stderr, /broadcast address; add -b/);
    await t.netrex(`-ub -w 20 ${target} 5000`, { host: near, input: "hi" }).prints(/^HI$/);
  }
});

testOnBothPaths("a listener answers a broadcast", options, async (t) => {
  const [near, other] = twoHosts(t);
  await t.start("-uL 5000 -i echo", { host: near });
  const socat = t.spawn("socat - UDP4-DATAGRAM:10.0.1.255:5000,broadcast", { host: other });
  await socat.write("anyone");
  await socat.prints(/anyone/);
});
