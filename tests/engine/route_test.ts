// What every route can do, whichever command describes it.
import { assert, assertEquals, assertMatch } from "@std/assert";
import { controlOf, DEFAULT } from "../support/control.ts";
import { test } from "../support/scope.ts";
import { assertEchoes, spawnExpose, startRelay, WITH_TOKEN } from "../support/tunnel.ts";

async function throughProxy(t, port, target) {
  const client = await t.connect(port);
  await client.send(`CONNECT ${target} HTTP/1.1\r\n\r\n`);
  assertMatch(new TextDecoder().decode(await client.readSome()), /^HTTP\/1.1 200/);
  return client;
}

test("proxy, join and forward --via take live faults, and go down and up", async (t) => {
  const { address } = t.echoServer();
  const [, via] = await startRelay(t, `--reach ${address}`);
  for (
    const line of [
      "proxy -l 127.0.0.1:0",
      `join -k listen:127.0.0.1:0 ${address}`,
      `forward 127.0.0.1:0 ${address} --via 127.0.0.1:${via}`,
    ]
  ) {
    const { netrex, call } = await controlOf(t.netrex(`${line} --control 127.0.0.1:0`, WITH_TOKEN));
    const port = await netrex.port();
    const open = async () => {
      const client =
        await (line.startsWith("proxy") ? throughProxy(t, port, address) : t.connect(port));
      await client.send("hello");
      await client.expect("hello");
      return client;
    };
    const client = await open();
    const route = await call("GET", DEFAULT);
    assertEquals(
      [route.listen, route.connections, route.bytesUp],
      [`127.0.0.1:${port}`, 1, 5],
      line,
    );
    await call("POST", `${DEFAULT}/faults`, '"down:reset=0B"');
    await client.send("x").catch(() => {});
    assert((await client.drain()).reset, line);
    await call("DELETE", `${DEFAULT}/faults`);

    await call("PATCH", DEFAULT, { enabled: false });
    assertEquals(await open().then(() => "served", () => "refused"), "refused", line);
    await call("PATCH", DEFAULT, { enabled: true });
    (await open()).close();
    netrex.kill();
    assertEquals((await netrex.exit()).code, 0, line);
  }
});

test("forward --via takes several targets, and new ones from the control port", async (t) => {
  const named = (name) => t.listen().serve((socket) => socket.end(name)).address;
  const [a, b, dead] = [named("a"), named("b"), `127.0.0.1:${t.freePort()}`];
  const [, via] = await startRelay(t, `--reach ${a},${b},${dead}`);
  const line = `forward 127.0.0.1:0 ${a} ${dead} ${b} --via 127.0.0.1:${via} --control 127.0.0.1:0`;
  const { netrex, call } = await controlOf(t.netrex(line, WITH_TOKEN));
  const port = await netrex.port();
  async function ask() {
    const client = await t.connect(port);
    const { bytes, reset } = await client.drain();
    client.close();
    return reset ? "reset" : new TextDecoder().decode(bytes);
  }
  assertEquals([await ask(), await ask()], ["a", "reset"]);
  await netrex.says(/connection refused/);
  assertEquals([await ask(), await ask()].sort(), ["a", "b"]);

  await call("PATCH", DEFAULT, { target: b });
  assertEquals([await ask(), await ask()], ["b", "b"]);
  // The relay's refusal of one forward costs the others nothing.
  await call("POST", "/api/forwards", { name: "other", listen: "0", target: "127.0.0.1:1" });
  await netrex.says(/other: .*--reach does not list/);
  assertEquals(await ask(), "b");
});

test("forward --retry waits for its target, and --trace shows both directions", async (t) => {
  const target = t.freePort();
  const [netrex, port] = await t.start(
    `forward 127.0.0.1:0 ${target} --retry forever --interval 20ms --trace text`,
  );
  const client = await t.connect(port);
  await client.send("ping");
  await netrex.says(/connection refused; will try again/);
  const far = await t.listen("127.0.0.1", target).accept();
  await far.expect("ping");
  await far.end("pong");
  assertEquals(await client.text(), "pong");
  await netrex.says(/^> .*\nping.*< .*\npong/ms);

  const [, brief] = await t.start(`forward 127.0.0.1:0 ${t.freePort()} --retry 2 --interval 1ms`);
  assert((await (await t.connect(brief)).drain()).reset);
});

test("a client that waits under --retry is let go when its route goes down or stops", async (t) => {
  const line = `forward 127.0.0.1:0 ${t.freePort()} --retry forever --interval 20ms --control 0`;
  const [netrex, port] = await t.start(line);
  const { call } = await controlOf(netrex);
  const first = await t.connect(port);
  await netrex.says(/will try again/);
  await call("POST", "/proxies/default", { enabled: false });
  assert((await first.drain()).reset);

  await call("POST", "/reset");
  const second = await t.connect(port);
  await netrex.says(/will try again/, 2);
  netrex.kill();
  assert((await second.drain()).reset);
  await netrex.says(/reset a client that was still waiting for /, 2);
  assertEquals((await netrex.exit()).code, 143);
});

test("forward --user serves as that user, TLS too", { needs: ["root"] }, async (t) => {
  const [, secure] = await t.start(`forward tls://127.0.0.1:0 ${t.echoServer().address}`);
  const line = `forward 127.0.0.1:0 tls://127.0.0.1:${secure} --insecure --user nobody`;
  const [netrex, port] = await t.start(line);
  await assertEchoes(t, port);
  assertMatch(Deno.readTextFileSync(`/proc/${netrex.pid}/status`), /^Uid:(\t65534){4}$/m);
});

test("each name of one expose can have its own login", async (t) => {
  const app = t.listen().serve(async (socket) => {
    await socket.readSome();
    await socket.end("HTTP/1.1 204 OK\r\nConnection: close\r\n\r\n");
  }).address;
  const [relay, via] = await startRelay(t, "--http 127.0.0.1:0 --domain test");
  const files = `--login-file shop@${t.file("a", "shop:one")} --login-file admin@${
    t.file("b", "admin:two")
  }`;
  await spawnExpose(t, `shop@${app} admin@${app} hooks@${app} ${files}`, via).says(/Exposed/, 3);
  async function status(name, login) {
    const client = await t.connect(await relay.port(2));
    await client.send(
      `GET / HTTP/1.0\r\nHost: ${name}.test\r\nAuthorization: Basic ${btoa(login)}\r\n\r\n`,
    );
    return (await client.text()).split(" ")[1];
  }
  const asked = [["shop", "shop:one"], ["shop", "admin:two"], ["admin", "admin:two"], [
    "hooks",
    "",
  ]];
  assertEquals(await Promise.all(asked.map((each) => status(...each))), [
    "204",
    "401",
    "204",
    "204",
  ]);
});
