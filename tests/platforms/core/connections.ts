import { assert, assertEquals, assertMatch } from "@std/assert";
import { certificate } from "../../support/certificates.ts";
import { assertSameBytes, noise } from "../../support/data.ts";
import { EMULATOR } from "../../support/process.ts";
import { until } from "../../support/wait.ts";
import {
  assertEchoes,
  assertGetsBack,
  coreTest,
  ON_WINDOWS,
  PATIENCE,
  testUnless,
} from "./support.ts";

/** Line endings, Ctrl-Z and bytes that are not UTF-8, and then enough to fill every buffer. */
const BINARY = new Uint8Array([13, 10, 10, 13, 26, 0, 255, ...noise(2 << 20)]);

coreTest("stdin and stdout carry every byte unchanged, past a half-close", async (t) => {
  const { code, bytes } = await t.run([t.echoServer().address], { input: BINARY });
  assertEquals(code, 0);
  assertSameBytes(bytes, BINARY);
});

coreTest("a listener takes a file from stdin, and gives one to stdout", async (t) => {
  const env = { FROM: t.file("from", BINARY), TO: t.path("to") };
  const server = t.shell('exec "$NETREX" -l 127.0.0.1:0 <"$FROM" >"$TO"', { env });
  const client = await t.connect(await server.port());
  await assertGetsBack(client, BINARY);
  assertEquals((await server.exit()).code, 0);
  assertSameBytes(Deno.readFileSync(env.TO), BINARY);
}, { needs: ["unix"] });

coreTest("a bare port serves IPv4 and IPv6, by TCP and by UDP, and is exclusive", async (t) => {
  const port = t.freePort();
  const server = t.netrex(`-L ${port} -L udp://${port} -i echo -o none`);
  await server.port(4);
  for (const host of ["127.0.0.1", "::1"]) {
    await assertEchoes(t, port, host);
    const udp = t.udp(host);
    await udp.send("datagram", port);
    assertEquals((await udp.receive()).text, "datagram");
  }
  const { code, stderr } = await t.run(`-l ${port}`);
  assertEquals(code, 1);
  assertMatch(stderr, /^netrex: cannot listen on .*: address already in use\n$/);
});

coreTest("a hub passes one client's words to another", async (t) => {
  const [hub, port] = await t.start("-L 127.0.0.1:0 --fm hub -i none -o none");
  const [first, second] = [await t.connect(port), await t.connect(port)];
  await hub.says(/^Accepted/, 2);
  await first.send("news");
  await second.expect("news");
});

coreTest("a scan tells open from closed, and a refusal is named", async (t) => {
  const [open, closed] = [t.echoServer().port, t.freePort()];
  const { stderr } = await t.run(`-zv localhost ${open} ${closed}`);
  assertMatch(stderr, new RegExp(`${open}.*(open|succeeded)`, "i"));
  assertMatch(stderr, new RegExp(`${closed}.*refused`));
});

coreTest("an unknown name is named", async (t) => {
  const { code, stderr } = await t.run(["-G", PATIENCE, "missing.invalid:80"]);
  assertEquals(code, 1);
  assertMatch(stderr, /^netrex: cannot connect to missing.invalid:80: name not found/);
});

coreTest("a UDP client is answered", async (t) => {
  const client = t.netrex([t.udp().echo().address]);
  for (const text of ["ping", "again"]) {
    await client.write(text);
    await client.prints(new RegExp(text));
  }
});

testUnless("Wine", "keeps the error from recv", "a UDP port that closes is an error", async (t) => {
  const server = t.udp().echo();
  const client = t.netrex([server.address]);
  await client.write("ping");
  await client.prints(/ping/);
  server.close();
  // The runtime may hold the port for a moment after the close, and so take a datagram.
  await until("netrex has left", () => client.write("again").then(() => client.status, () => true));
  const { code, stderr } = await client.exit();
  assertEquals(code, 1);
  assertMatch(stderr, /connection refused \(port unreachable\)/);
});

coreTest("a client connects from the port that it is given", async (t) => {
  const [server, port] = [t.listen(), t.freePort()];
  t.netrex(`-s 127.0.0.1 -p ${port} ${server.address}`, { input: "hello" });
  const socket = await server.accept();
  assertEquals([socket.remote.port, await socket.text()], [port, "hello"]);
});

coreTest("-e runs a command for each client", async (t) => {
  const command = ON_WINDOWS ? "echo %NETREX_PEER_PORT%" : "echo $NETREX_PEER_PORT";
  const [, port] = await t.start(["-L", "127.0.0.1:0", "-e", command]);
  for (const _ of [1, 2]) {
    const client = await t.connect(port);
    assertEquals((await client.text()).trim(), `${client.localPort}`);
  }
});

coreTest("TLS and WebSocket carry data to a certificate that is verified", async (t) => {
  const { cert, key } = certificate(t);
  const server = t.netrex(
    ["-L", "wss://127.0.0.1:0", "--cert", cert, "--key", key, "-i", "echo", "-o", "none"],
  );
  const target = `wss://localhost:${await server.port()}`;
  const client = t.netrex(["-G", PATIENCE, "--ca", cert, target]);
  await client.write("secret\n");
  await client.prints(/secret/);
  const { code, stderr } = await t.run(["-G", PATIENCE, target]);
  assertEquals(code, 1);
  assertMatch(stderr, /self-signed/);
}, { needs: ["openssl"] });

coreTest("a bad command line is one line and status 2, with each argument whole", async (t) => {
  const { code, stderr } = await t.run(['--no "such" %PATH% & é\\']);
  assertEquals(code, 2);
  assert(stderr.startsWith(`netrex: unknown option '--no "such" %PATH% & é\\'`), stderr);
});

if (ON_WINDOWS) {
  testUnless("Wine", "allows a second first instance", "a pipe's name is exclusive", async (t) => {
    const address = `npipe:netrex-${crypto.randomUUID()}`;
    await t.netrex(`-L ${address}`).says(/^Listening/);
    assertMatch((await t.run(`-l ${address}`)).stderr, /: address already in use\n$/);
  });

  testUnless("Wine", "swaps the index's bytes", "--iface works for IPv6", async (t) => {
    const server = t.udp("::1");
    await t.netrex(`--iface ::1 ${server.address}`).write("hello");
    assertEquals((await server.receive()).text, "hello");
  });
}

// These need the host that scripts/platforms makes, where the sockets can be seen from Linux.
if (EMULATOR) {
  coreTest("buffer sizes and keepalive reach the socket", async (t) => {
    const server = t.listen();
    const client = t.netrex(`--sb 20000 --rb 100000 --keepalive 50m ${server.address}`);
    await client.says(/^Connected/);
    const { stdout } = await t.spawn(["ss", "-Htmon", `dport = :${server.port}`]).exit();
    // Linux doubles each size.
    assertMatch(stdout, /timer:\(keepalive,(49|50)min[^]*\brb200000\b.*\btb40000\b/);
  }, { needs: ["ss"] });

  coreTest("--ttl reaches the packet", async (t) => {
    const receiver = t.spawn([
      "python3",
      "-uc",
      `import socket
s = socket.socket(type=socket.SOCK_DGRAM)
s.setsockopt(0, 12, 1)  # IP_RECVTTL
s.bind(("127.0.0.1", 0))
print(s.getsockname()[1])
print("ttl", s.recvmsg(99, 99)[1][0][2][0])`,
    ]);
    const [port] = await receiver.prints(/^\d+(?=\n)/);
    await t.netrex(`--ttl 7 udp://127.0.0.1:${port}`).write("x");
    assertEquals((await receiver.prints(/ttl (\d+)\n/))[1], "7");
  }, { needs: ["python3"] });

  for (
    const [what, group, more] of [
      ["an IPv4 group", "239.1.2.3", "--iface eth0"],
      ["an IPv4 group, for one source,", "232.1.2.3", "--iface eth0 --mc-source 10.0.1.1"],
      ["an IPv6 group", "[ff12::123%eth0]", ""],
    ]
  ) {
    testUnless("QEMU", "lacks MCAST_JOIN_GROUP", `a member of ${what} hears another`, async (t) => {
      const line = `--mc ${more} ${group}:${t.freePort()}`;
      const members = [t.netrex(line), t.netrex(line)];
      for (const member of members) await member.says(/Connected|Joined/);
      await members[0].write("news");
      await members[1].prints(/news/);
    });
  }
}
