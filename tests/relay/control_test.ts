// A relay's control port, and a relay as a line of `netrex up`.
import { assert, assertEquals, assertMatch, assertRejects } from "@std/assert";
import { BROWSER_NEEDS, ENTER, openBrowser } from "../support/browser.ts";
import { controlOf } from "../support/control.ts";
import { askOnce, get, mirror, startTeam } from "../support/relay.ts";
import { test } from "../support/scope.ts";
import { assertEchoes, PORTS, publicPort, TOKEN, WITH_TOKEN } from "../support/tunnel.ts";
import { until } from "../support/wait.ts";

test("the control port shows who is connected, breaks their services, and disconnects them", async (t) => {
  const { address } = t.echoServer();
  const { relay, as, tokens } = await startTeam(
    t,
    { ann: "", bob: `--reach ${address}`, cat: "" },
    "--http 0 --domain apps.test --control 127.0.0.1:0",
  );
  const { call, request } = await controlOf(relay);
  const ann = as("ann", `expose ${address} shop@${mirror(t, "shop").address}`);
  const [port, web] = [await publicPort(ann), await relay.port(2)];
  const bob = as("bob", `forward 127.0.0.1:0 ${address}`);
  const [visitor, client] = [
    await assertEchoes(t, port),
    await assertEchoes(t, await bob.port(), "hi"),
  ];

  const tunnels = await call("GET", "/api/tunnels");
  assertEquals(tunnels.map(({ user, state }) => [user, state]), [["ann", "connected"], [
    "bob",
    "connected",
  ]]);
  assert(relay.stderr.includes(`for ann at ${tunnels[0].client}\n`));
  assertEquals(tunnels.flatMap(({ services }) => services.map(Object.values)), [
    ["port", `127.0.0.1:${port}`, `tcp:${port}`, 1, 5, 5],
    ["name", `http://shop.apps.test:${web}`, "shop", 0, 0, 0],
    ["reach", address, "reach:1", 1, 2, 2],
  ]);
  const metrics = await call("GET", "/metrics");
  const labels = `user="ann",client="${tunnels[0].client}",kind="port",address="127.0.0.1:${port}"`;
  assert(metrics.includes(`netrex_relay_service_connected{${labels},proxy="tcp:${port}"} 1\n`));
  assert(metrics.includes('netrex_relay_tunnels{user="cat"} 0\n'));
  assert(!(JSON.stringify(tunnels) + metrics).includes(tokens.ann));

  await call("POST", `/api/forwards/tcp:${port}/faults`, { fault: "down:dup=1" });
  await visitor.send("x");
  await visitor.expect("xx");
  for (const [enabled, status] of [[false, 502], [true, 200]]) {
    await call("PATCH", "/api/forwards/shop", { enabled });
    assertMatch(await askOnce(t, web, get("shop.apps.test")), new RegExp(`^HTTP/1.1 ${status} `));
  }

  await call("DELETE", `/api/tunnels/${tunnels[0].id}`);
  await assertRejects(() => visitor.readAll());
  assertMatch((await ann.exit()).stderr, /its operator disconnected this tunnel\n$/);
  await client.send("on");
  await client.expect("on");
  await call("DELETE", "/api/users/bob/tunnels");
  assertEquals((await bob.exit()).code, 1);
  await until("no tunnel is listed", async () => (await call("GET", "/api/tunnels")).length === 0);
  assertEquals(await call("GET", "/api/forwards"), []);
  assertEquals((await call("GET", "/api/users"))[1], {
    name: "bob",
    tunnels: 0,
    connections: 0,
    bytesUp: 4,
    bytesDown: 4,
  });
  for (const path of ["/api/tunnels/1", "/api/users/zed/tunnels"]) {
    assertEquals((await request("DELETE", path)).status, 404);
  }
});

test(
  "a relay is a line of an up file, with its users beside that file",
  { needs: ["unix"] },
  async (t) => {
    const [via, { address }] = [t.freePort(), t.echoServer()];
    Deno.chmodSync(t.file("users", `ann ${TOKEN}\n`), 0o600);
    const file = t.file(
      "routes",
      `hub: relay 127.0.0.1:${via} ${PORTS} --users users\napp: expose ${address} --via 127.0.0.1:${via}\n`,
    );
    const script = 'echo "$NETREX_HUB_PORT"; echo through | "$0" "$NETREX_APP_ADDRESS"';
    const { code, stdout } = await t.shell(
      `exec "$NETREX" up ${file} -- sh -c '${script}' "$NETREX"`,
      WITH_TOKEN,
    ).exit();
    assertEquals([code, stdout], [0, `${via}\nthrough\n`]);
  },
);

test("the page lists a relay's clients, and disconnects one by keyboard", {
  needs: [...BROWSER_NEEDS, "linux"],
  slow: true,
  timeout: 120_000,
}, async (t) => {
  const { relay, as } = await startTeam(t, { ann: "", bob: "" }, "--control 127.0.0.1:0");
  const [ann, bob] = [
    as("ann", `expose ${t.echoServer().address}`),
    as("bob", "expose ssh@22 --private ann"),
  ];
  const [port, browser] = [await publicPort(ann), await openBrowser(t)];
  try {
    await assertEchoes(t, port);
    await browser.visit((await controlOf(relay)).url);
    await browser.shows(new RegExp(`:${port}\\s+ann\\s+127.0.0.1:\\d+\\s+\\S+\\s+1\\s+5 B\\s+5 B`));
    await browser.shows(/private ssh\s+bob/);
    await browser.tabTo("#tunnels-card input", "bob");
    await browser.tabTo("[aria-label^='Disconnect bob']", ENTER);
    assertMatch((await bob.exit()).stderr, /its operator disconnected this tunnel/);
    await browser.shows(/1 tunnel\b/);
    await assertEchoes(t, port);
  } finally {
    await browser.quit();
  }
});
