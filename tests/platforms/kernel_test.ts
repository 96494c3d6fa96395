// Settings of the kernel that differ from Linux's defaults, each in a network namespace.
import { assertEquals, assertMatch } from "@std/assert";
import { Host } from "../support/namespaces.ts";
import { testOnBothPaths } from "../support/paths.ts";
import type { Scope } from "../support/scope.ts";

const options = { needs: ["root", "ip"] };

async function hostWith(t: Scope, setting: string) {
  const host = new Host(t);
  assertEquals((await t.shell(`echo 1 >/proc/sys/net/ipv6/${setting}`, { host }).exit()).code, 0);
  return host;
}

async function assertEchoes(t: Scope, host: Host, target: string) {
  const client = t.netrex([target], { host });
  await client.write("hello");
  await client.prints(/hello/);
}

testOnBothPaths("with bindv6only, a bare port serves both families", options, async (t) => {
  const host = await hostWith(t, "bindv6only");
  await Promise.all(["tcp", "udp"].map(async (transport) => {
    const [server, port] = await t.start(`-L ${transport}://0 -i echo -o none`, { host });
    for (const ip of ["127.0.0.1", "[::1]", "[::ffff:127.0.0.1]"]) {
      await assertEchoes(t, host, `${transport}://${ip}:${port}`);
    }
    assertMatch(server.stderr, new RegExp(`0\\.0\\.0\\.0:${port}[^]*\\[::\\]:${port}`));
  }));
});

testOnBothPaths("with bindv6only, a relay and its ports take IPv4", options, async (t) => {
  const host = await hostWith(t, "bindv6only");
  const place = {
    host,
    env: { NETREX_TOKEN: crypto.randomUUID(), XDG_STATE_HOME: t.path("state") },
  };
  const [, service] = await t.start("-L 127.0.0.1:0 -i echo -o none", place);
  const [, relay] = await t.start("relay *:0", place);
  const expose = t.netrex(`expose ${service} --via 127.0.0.1:${relay}`, place);
  const published = new RegExp(`127\\.0\\.0\\.1:(?!${relay}\\b|${service}\\b)(\\d+)`);
  const [, port] = await expose.says(published);
  await assertEchoes(t, host, `127.0.0.1:${port}`);
});

testOnBothPaths("with IPv6 switched off, a bare port reports IPv4 alone", options, async (t) => {
  const host = await hostWith(t, "conf/all/disable_ipv6");
  for (const transport of ["tcp", "udp"]) {
    const [server, port] = await t.start(`-L ${transport}://0 -i echo -o none`, { host });
    await assertEchoes(t, host, `${transport}://localhost:${port}`);
    assertEquals(server.stderr.match(/Listening on [^,]+/g), [`Listening on 0.0.0.0:${port}`]);
  }
});
