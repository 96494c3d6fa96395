import { assertEquals, assertMatch } from "@std/assert";
import { Host } from "../support/namespaces.ts";
import { test } from "../support/scope.ts";

test("-z says why it failed, unless the port is closed", async (t) => {
  const [, tls] = await t.start("-L tls://127.0.0.1:0 -i echo");
  const [silent, closed] = [t.listen().serve(() => {}).port, t.freePort()];
  const cases = [
    [`--ssl 127.0.0.1 ${tls}`, /^netrex: .*self-signed.*\n$/],
    [`--ssl -w 500ms 127.0.0.1 ${silent}`, /^netrex: .*the TLS handshake did not finish\n$/],
    [`-x 127.0.0.1:${closed} 127.0.0.1 ${tls}`, /^netrex: .*cannot reach the proxy.*\n$/],
    [`--ssl 127.0.0.1 ${closed}`, /^$/],
  ];
  for (const [args, says] of cases) {
    const { code, stderr } = await t.run(`-z ${args}`);
    assertEquals(code, 1);
    assertMatch(stderr, says);
  }
});

test("-z says once that a name is not found", { needs: ["root", "ip"] }, async (t) => {
  const host = new Host(t);
  host.hosts("");
  const { code, stderr } = await t.run("-z nowhere.example 1-50", { host });
  assertEquals(code, 1);
  assertMatch(stderr, /^netrex: cannot connect to nowhere.example:1: name not found.*\n$/);
});
