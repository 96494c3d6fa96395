import { assertEquals, assertMatch } from "@std/assert";
import { assertSameBytes, noise } from "../../support/data.ts";
import type { Scope } from "../../support/scope.ts";
import { assertEchoes, assertGetsBack, coreTest, ON_WINDOWS, PATIENCE } from "./support.ts";

function webServer(t: Scope) {
  const options = { hostname: "127.0.0.1", port: 0, onListen() {} };
  const server = Deno.serve(options, () => new Response("all well"));
  t.own({ close: () => server.shutdown() });
  return `http://localhost:${server.addr.port}/`;
}

coreTest("forward carries a stream both ways, and passes on a reset each way", async (t) => {
  const target = t.listen();
  const [forward, port] = await t.start(`forward 127.0.0.1:0 ${target.address}`);
  const client = await t.connect(port);
  (await target.accept()).echo();
  await assertGetsBack(client, noise(4 << 20));

  // Many times, since on Windows a reset depends on getting a handle back.
  for (let round = 0; round < 40; round++) {
    const ends = [await t.connect(port), await target.accept()];
    const [from, to] = round % 2 ? ends : ends.reverse();
    await from.send("x");
    await to.expect("x");
    await to.send("y");
    await from.expect("y");
    from.reset();
    assertEquals((await to.drain()).reset, true, `round ${round}`);
    to.close();
  }
  if (Deno.build.os === "windows") return;
  forward.kill("SIGINT");
  assertEquals((await forward.exit()).code, 0);
});

coreTest("forward carries datagrams", async (t) => {
  const [, port] = await t.start(`forward udp://127.0.0.1:0 ${t.udp().echo().address}`);
  const client = t.udp();
  for (const text of ["one", "two"]) {
    await client.send(text, port);
    assertEquals((await client.receive()).text, text);
  }
});

coreTest("check passes, and then runs a command and takes its status", async (t) => {
  const command = ON_WINDOWS ? ["cmd", "/c", "exit 7"] : ["sh", "-c", "exit 7"];
  const targets = [webServer(t), t.echoServer().address];
  const { code, stdout } = await t.run(["check", "-w", PATIENCE, ...targets, "--", ...command]);
  assertEquals([code, stdout.match(/^ok /gm)?.length], [7, 2], stdout);
});

coreTest("check fails with the cause, and writes its report", async (t) => {
  const args = ["check", "-w", PATIENCE, webServer(t), "--expect", "ill", "--junit", t.path("xml")];
  const { code, stdout } = await t.run(args);
  assertEquals(code, 1);
  assertMatch(stdout, /^FAIL .*ill/im);
  assertMatch(Deno.readTextFileSync(t.path("xml")), /failures="1"/);
});

coreTest("check waits for a real Redis", async (t) => {
  const port = t.freePort();
  const check = t.netrex(`check --wait ${PATIENCE} redis://127.0.0.1:${port}`);
  t.spawn(["redis-server", "--bind", "127.0.0.1", "--port", port, "--save", ""], {
    cwd: t.path(""),
  });
  assertEquals((await check.exit()).code, 0);
}, { needs: ["redis-server"] });

for (const [name, flags] of [["its own protocol", ""], ["bore's protocol", "--bore"]]) {
  coreTest(`relay and expose publish a port by ${name}`, async (t) => {
    const place = { env: { NETREX_TOKEN: crypto.randomUUID(), XDG_STATE_HOME: t.path("state") } };
    const [, relay] = await t.start(`relay 127.0.0.1:0 ${flags}`, place);
    const line = `expose ${t.echoServer().address} --via 127.0.0.1:${relay} ${flags}`;
    const [, port] = await t.netrex(line, place).says(/ at \S+:(\d+)/);
    const visitor = await assertEchoes(t, Number(port));
    await assertGetsBack(visitor, noise(1 << 20));
  });
}

coreTest("a conversation is recorded, and its server is played again", async (t) => {
  const file = t.path("talk.pcapng");
  assertEquals((await t.run([t.echoServer().address, "--record", file], { input: "hi" })).code, 0);
  const [replay, port] = await t.start(["replay", file, "-l", "127.0.0.1:0", "--verify"]);
  const client = await t.connect(port);
  await client.end("hi");
  assertEquals([await client.text(), (await replay.exit()).code], ["hi", 0]);
});

coreTest("fault changes a running forward", async (t) => {
  const control = `--control 127.0.0.1:${t.freePort()}`;
  const port = t.freePort();
  await t.netrex(`forward 127.0.0.1:${port} ${t.echoServer().address} ${control}`)
    .says(new RegExp(`^Listening on \\S+:${port}`));
  await assertEchoes(t, port);
  assertEquals((await t.run(`fault add down:close=3B ${control}`)).code, 0);
  const client = await t.connect(port);
  await client.send("hello");
  assertEquals(await client.text(), "hel");
});

coreTest("proxy serves curl by SOCKS5 and by HTTP", async (t) => {
  const [, port] = await t.start("proxy -l 127.0.0.1:0");
  for (const scheme of ["socks5h", "http"]) {
    const argv = ["curl", "-sSp", "--noproxy", "", "-x", `${scheme}://127.0.0.1:${port}`];
    assertEquals((await t.spawn([...argv, webServer(t)]).exit()).stdout, "all well");
  }
}, { needs: ["curl"] });

coreTest("completions and the manual are printed", async (t) => {
  assertMatch((await t.run("completions man")).stdout, /^\.TH NETREX/im);
});

coreTest("as runs a netcat line and a socat line", async (t) => {
  const { port } = t.echoServer();
  for (const line of [`nc -N 127.0.0.1 ${port}`, `socat -t 100 - TCP:127.0.0.1:${port}`]) {
    const { code, stdout, stderr } = await t.run(`as ${line}`, { input: "hi" });
    assertEquals([code, stdout, stderr], [0, "hi", ""], line);
  }
});

coreTest("as runs a wait-for-it line", async (t) => {
  const { code, stderr } = await t.run(`as wait-for-it ${t.echoServer().address} -t 100`);
  assertEquals(code, 0);
  assertMatch(stderr, /is available after/);
});

coreTest("join saves what a client sends", async (t) => {
  const [join, port] = await t.start([
    "join",
    "--one-way",
    "listen:127.0.0.1:0",
    `file:${t.path("saved")}`,
  ]);
  await (await t.connect(port)).end("a\r\nb\n");
  assertEquals([(await join.exit()).code, Deno.readTextFileSync(t.path("saved"))], [0, "a\r\nb\n"]);
});

coreTest("forward --via reaches a service through a relay's WebSocket", async (t) => {
  const place = { env: { NETREX_TOKEN: crypto.randomUUID(), XDG_STATE_HOME: t.path("state") } };
  const { address } = t.echoServer();
  const [, relay] = await t.start(`relay ws://127.0.0.1:0/tunnel --reach ${address}`, place);
  const line = `forward 127.0.0.1:0 ${address} --via ws://127.0.0.1:${relay}/tunnel`;
  await assertEchoes(t, (await t.start(line, place))[1]);
});

// These lean on the layouts and calls of Linux, which differ between its processors.
if (!ON_WINDOWS && Deno.build.os === "linux") {
  for (const transport of ["unix", "shm"]) {
    coreTest(`a stream crosses ${transport}:`, async (t) => {
      const address = `${transport}:${t.path("meeting")}`;
      await t.netrex(["-L", address, "-i", "echo", "-o", "none"]).says(/^Listening/);
      const data = noise(2 << 20);
      assertSameBytes((await t.run([address], { input: data })).bytes, data);
    });
  }

  coreTest("a command gets a terminal", async (t) => {
    const [, port] = await t.start(["join", "listen:127.0.0.1:0", "shell:tty", "--pty"]);
    assertMatch(await (await t.connect(port)).text(), /^\/dev\/pts\/\d+/);
  });
}

coreTest("a relay serves a web app by name", async (t) => {
  const place = { env: { NETREX_TOKEN: crypto.randomUUID(), XDG_STATE_HOME: t.path("state") } };
  const [control, web] = [t.freePort(), t.freePort()];
  await t.start(`relay 127.0.0.1:${control} --http 127.0.0.1:${web} --domain apps.test`, place);
  const { host } = new URL(webServer(t));
  await t.netrex(`expose ${host} --via 127.0.0.1:${control} --name shop`, place).says(/shop\.apps/);
  const visitor = await t.connect(web);
  await visitor.send("GET / HTTP/1.1\r\nHost: shop.apps.test\r\nConnection: close\r\n\r\n");
  assertMatch(await visitor.text(), /^HTTP\/1.1 200 [^]*all well/);
});

coreTest("check speaks HTTP/2 and SSH, and looks at a file", async (t) => {
  const ssh = t.listen().serve(async (socket) => {
    await socket.send("SSH-2.0-test\r\n");
    await socket.drain();
    socket.close();
  });
  const targets = [
    webServer(t).replace("http", "h2c"),
    `ssh://${ssh.address}`,
    `file:${t.file("ready", "")}`,
  ];
  const { code, stdout } = await t.run(["check", "-w", PATIENCE, ...targets]);
  assertEquals([code, stdout.match(/^ok /gm)?.length], [0, 3], stdout);
});
