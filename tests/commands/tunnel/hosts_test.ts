// Tunnels between network namespaces, in which the service's host can only dial out.
import { assertEquals, assertMatch, assertNotEquals } from "@std/assert";
import { assertSameBytes, noise } from "../../support/data.ts";
import { cable, Host } from "../../support/namespaces.ts";
import { type Scope, test } from "../../support/scope.ts";
import { publicPort, WITH_TOKEN } from "../../support/tunnel.ts";
import { pause } from "../../support/wait.ts";

const NEEDS = ["root", "ip", "nft", "ss"];

async function nft(t: Scope, host: Host, input: string) {
  const { code, stderr } = await t.spawn("nft -f -", { host, input }).exit();
  assertEquals(code, 0, stderr);
}

/** The relay's host is 10.0.1.1 to the service's, and 10.0.2.1 to the visitor's. */
async function network(t: Scope, relayArgs = "") {
  const [far, near, outside] = [new Host(t), new Host(t), new Host(t)];
  cable(far, near, 1);
  cable(far, outside, 2);
  const wall = `table inet wall { chain in { type filter hook input priority 0;
    iifname "eth1" tcp flags syn / syn,ack reject with tcp reset; }; }`;
  await nft(t, near, wall);
  const [relay] = await t.start(`relay ${relayArgs}`, { host: far, ...WITH_TOKEN });
  const expose = (args: string, host = near) =>
    t.netrex(`expose ${args} --via 10.0.${host === near ? 1 : 2}.1`, { host, ...WITH_TOKEN });
  return { far, near, outside, relay, expose };
}

test("curl downloads a file from a host that can only dial out", {
  needs: [...NEEDS, "curl", "python3"],
}, async (t) => {
  const { far, near, outside, expose } = await network(t);
  const data = noise(20 << 20);
  t.file("big", data);
  t.spawn("python3 -m http.server 3000 --bind 0.0.0.0", { host: near, cwd: t.path("") });
  await t.untilListening(3000, near);
  const curl = (url: string, host: Host) =>
    t.spawn(["curl", "-sSf", "--noproxy", "*", url], { host }).exit();
  assertNotEquals((await curl("http://10.0.1.2:3000/big", far)).code, 0);

  await expose("3000 --port 8080").says(/^Exposed 127.0.0.1:3000 at 10.0.1.1:8080$/);
  for (const host of ["10.0.2.1", "[fd00:2::1]"]) {
    const { code, bytes } = await curl(`http://${host}:8080/big`, outside);
    assertEquals(code, 0);
    assertSameBytes(bytes, data);
  }
});

test("ssh logs in to a host that can only dial out", {
  needs: [...NEEDS, "ssh", "ssh-keygen", "/usr/sbin/sshd"],
}, async (t) => {
  const { near, outside, expose } = await network(t);
  for (const name of ["host", "user"]) {
    await t.spawn(["ssh-keygen", "-q", "-t", "ed25519", "-N", "", "-f", t.path(name)]).exit();
  }
  const config = t.file(
    "sshd_config",
    `HostKey ${t.path("host")}\nAuthorizedKeysFile ${t.path("user.pub")}\n` +
      "StrictModes no\nPidFile none\nPermitRootLogin prohibit-password\nUsePAM no\n",
  );
  Deno.mkdirSync("/run/sshd", { recursive: true });
  await t.spawn(`/usr/sbin/sshd -D -e -f ${config}`, { host: near }).says(/listening on/);
  const port = await publicPort(expose("22"));

  const known = t.file("known", `near ${Deno.readTextFileSync(t.path("host.pub"))}`);
  const options = `-o BatchMode=yes -o HostKeyAlias=near -o UserKnownHostsFile=${known}`;
  const data = noise(5 << 20);
  const ssh = `ssh -F none ${options} -i ${t.path("user")} -p ${port} root@10.0.2.1`;
  const session = t.spawn([...ssh.split(" "), "cat; exit 7"], { host: outside, input: data });
  const { code, bytes, stderr } = await session.exit();
  assertEquals(code, 7, stderr);
  assertSameBytes(bytes, data);
});

test("both ends notice a silent partition, and the port comes back when it ends", {
  needs: NEEDS,
}, async (t) => {
  const { far, near, outside, relay, expose } = await network(t, "--hold 0");
  await t.start("-L 3000 -i echo", { host: near });
  const [cutOff, bystander] = [near, outside].map((host) => expose("3000 --connections 1", host));
  const port = await publicPort(cutOff);
  await publicPort(bystander);
  const baselines = [relay.baseline(), cutOff.baseline()];
  const visitor = t.netrex(`10.0.2.1:${port}`, { host: outside });
  await visitor.write("before\n");
  await visitor.prints(/before/);

  const drop = (hook: string, way: string) =>
    `chain ${hook} { type filter hook ${hook} priority 0; ${way}ifname "eth1" drop; };`;
  await nft(t, far, `table inet cut { ${drop("input", "i")} ${drop("output", "o")} }`);
  await cutOff.says(/lost the tunnel.*no heartbeat for 10s; reconnecting/);
  await relay.says(/lost the tunnel.*no heartbeat for 10s/);
  assertMatch((await visitor.exit()).stderr, /connection reset/);

  const rival = expose(`3000 --port ${port}`, outside);
  await rival.says(/is being kept for a client that was cut off; trying again/);
  await nft(t, far, "delete table inet cut");
  assertEquals(await publicPort(cutOff, 2), port);
  assertMatch((await rival.exit()).stderr, /is taken by another tunnel/);
  const after = await t.run(`10.0.2.1:${port}`, { host: outside, input: "after\n" });
  assertEquals(after.stdout, "after\n");

  // Heartbeats alone kept this one up.
  assertMatch(bystander.stderr, /^Exposed.*\n$/);
  await relay.returnsTo(baselines[0]);
  await cutOff.returnsTo(baselines[1]);
});

const CUT = `table inet cut {
  chain in { type filter hook input priority 0; iifname "eth1" drop; };
  chain out { type filter hook output priority 0; oifname "eth1" drop; }; }`;

test("visitors outlive an outage of 35 s, and then a change of the client's address", {
  needs: NEEDS,
  slow: true,
  timeout: 180_000,
}, async (t) => {
  const { far, near, outside, relay, expose } = await network(t);
  await t.start("-L 3000 -i echo", { host: near });
  const client = expose("3000");
  const port = await publicPort(client);
  const [bulk, chat] = [1, 2].map(() => t.netrex(`10.0.2.1:${port}`, { host: outside }));
  const data = noise(30 << 20);
  const third = (at: number) => data.subarray(at * 10 << 20, (at + 1) * 10 << 20);
  await Promise.all([chat.write("one\n"), chat.prints(/one/), bulk.write(third(0))]);

  await nft(t, far, CUT);
  const sending = Promise.all([chat.write("two\n"), bulk.write(third(1))]);
  await pause(35_000);
  await nft(t, far, "delete table inet cut");
  await Promise.all([sending, chat.prints(/two/)]);

  near.ip("address delete 10.0.1.2/24 dev eth1");
  near.ip("address add 10.0.1.7/24 dev eth1");
  await Promise.all([chat.end("three\n"), bulk.end(third(2))]);
  const [talked, moved] = [await chat.exit(), await bulk.exit()];
  assertEquals([talked.code, talked.stdout, moved.code], [0, "one\ntwo\nthree\n", 0]);
  assertSameBytes(moved.bytes, data);
  assertMatch(relay.stderr, /Resumed the tunnel .* from 10.0.1.2:[^]*Resumed .* from 10.0.1.7:/);
});
