import { assert, assertEquals, assertMatch } from "@std/assert";
import { bytesOf } from "../../support/data.ts";
import { test } from "../../support/scope.ts";

test("--telnet declines options, even one that is split between reads", async (t) => {
  const server = t.listen();
  const client = t.netrex(`--telnet ${server.address}`);
  const socket = await server.accept();
  await socket.send(Uint8Array.of(255, 255, 253, ...bytesOf("x"), 255, 251));
  await client.prints(/x/);
  await socket.send(Uint8Array.of(1, 255, 253, 24));
  assertEquals([...await socket.read(6)], [255, 254, 1, 255, 252, 24]);
});

test("--pace waits before each line", async (t) => {
  const server = t.listen();
  const client = t.netrex(`--pace 100ms ${server.address}`);
  const [socket, started] = [await server.accept(), performance.now()];
  await client.end("a\nb\nc");
  assertEquals(await socket.text(), "a\nb\nc");
  assert(performance.now() - started >= 290);
});

test("--max-reads ends a UDP listener after that many datagrams", async (t) => {
  const [[server, port], socket] = [await t.start("-ul 127.0.0.1:0 -d --max-reads 2"), t.udp()];
  for (const word of ["a", "b", "c"]) await socket.send(word, port);
  assertEquals(await server.exit().then(({ code, stdout }) => [code, stdout]), [0, "ab"]);
});

test("--trace keeps a peer's escapes off the terminal, and --log takes the status", async (t) => {
  const { address } = t.listen().serve((socket) => socket.end("\x1b[2J"));
  const { stdout, stderr } = await t.run(`-d ${address} --trace text --log ${t.path("log")}`);
  assertEquals(stdout, "\x1b[2J");
  assertMatch(stderr, /^< [\d/]+ [\d:.]+ {2}length=4 from=0 to=3\n\.\[2J$/);
  assertMatch(Deno.readTextFileSync(t.path("log")), /^Connected .*\nClosed /);
});

test("--unconnected hears the target alone, or anyone", async (t) => {
  for (const [whom, heard] of [["target", /^target$/], ["anyone", /^stranger target$/]] as const) {
    const target = t.udp();
    const client = t.netrex(`${target.address} --unconnected ${whom}`);
    await client.write("hi");
    const { port } = await target.receive();
    await t.udp().send("stranger ", port);
    await target.send("target", port);
    await client.prints(/target/);
    assertMatch(client.stdout, heard);
  }
});
