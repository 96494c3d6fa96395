import { assert, assertEquals, assertMatch, assertThrows } from "@std/assert";
import { assertWellFormed, dissected, followed, listed, parse, tool } from "../support/captures.ts";
import { certificate } from "../support/certificates.ts";
import { assertSameBytes, noise, textOf } from "../support/data.ts";
import { cable, Host } from "../support/namespaces.ts";
import { type Scope, test } from "../support/scope.ts";
import { startTunnel } from "../support/tunnel.ts";
import { until } from "../support/wait.ts";

const TSHARK = { needs: ["tshark", "unix"] };

const read = (path: string) => parse(Deno.readFileSync(path));

/** Records a forwarder in front of an echo server, with one client that has sent `data`. */
async function recordEcho(t: Scope, data: string) {
  const path = t.path("echo.pcapng");
  const [forward, port] = await t.start(
    `forward 127.0.0.1:0 ${t.echoServer().address} --record ${path}`,
  );
  const client = await t.connect(port);
  await client.send(data);
  await client.expect(data);
  return { path, forward, client };
}

for (const host of ["127.0.0.1", "::1"]) {
  test(`tshark follows the exact bytes of a recording on ${host}`, TSHARK, async (t) => {
    const [up, down, path] = [noise(700_001, 1), noise(1_300_003, 2), t.path("both.pcapng")];
    const server = t.listen(host);
    const began = Date.now();
    const client = t.netrex(`${server.address} --record ${path}`, { input: up });
    const socket = await server.accept();
    assertSameBytes(await socket.readAll(), up);
    await socket.end(down);
    assertEquals((await client.exit()).code, 0);
    assertSameBytes(client.bytes, down);

    await assertWellFormed(t, path);
    const sides = await followed(t, path);
    assertSameBytes(sides.client, up);
    assertSameBytes(sides.server, down);
    const [near, far] = [socket.remote.port, server.port];
    assertEquals(
      await dissected(t, path, "tcp.flags & 7", "ip.src ipv6.src tcp.srcport tcp.flags"),
      [[near, "02"], [far, "12"], [near, "11"], [far, "11"]].map(([port, flags]) =>
        `${host}${host === "::1" ? " " : "  "}${port} 0x00${flags}`
      ),
    );
    const start = Date.parse((await listed(t, path))[0].start);
    assert(start >= began - 50 && start <= Date.now() + 50);
    assertEquals(Deno.statSync(path).mode! & 0o777, 0o600);
  });
}

test("HTTP recorded by a forwarder is dissected, and stands in for the server", {
  needs: ["tshark", "tcpdump", "curl", "unix"],
}, async (t) => {
  const path = t.path("web.pcapng");
  const web = Deno.serve(
    { hostname: "127.0.0.1", port: 0, onListen() {} },
    ({ url }) => new Response(`<${url.at(-1)}>`),
  );
  t.own({ close: () => web.shutdown() });
  const browse = async (port: number) => {
    const get = (page: string) =>
      tool(t, "curl", "-sS", "--noproxy", "*", "-H", "Host: app", `127.0.0.1:${port}/${page}`);
    assertEquals([await get("a"), await get("b")], ["<a>", "<b>"]);
  };
  const [forward, port] = await t.start(
    `forward 127.0.0.1:0 127.0.0.1:${web.addr.port} --record ${path}`,
  );
  await browse(port);
  forward.kill();
  assertEquals((await forward.exit()).code, 0);

  const asHttp = ["-d", `tcp.port==${port},http`];
  const filter =
    `_ws.malformed && tcp.port == ${port} || http && frame.interface_name == "netrex-inbound"`;
  assertEquals(
    await dissected(
      t,
      path,
      filter,
      "http.request.uri http.response.code _ws.malformed",
      ...asHttp,
    ),
    ["/a", "200", "/b", "200"],
  );
  assertMatch(await tool(t, "tcpdump", "-nAr", path), /GET \/b HTTP/);
  const [replay, standIn] = await t.start(`replay ${path} -l 127.0.0.1:0 --verify`);
  await browse(standIn);
  assertEquals((await replay.exit()).code, 0);
});

test("a reset is recorded from the side that made it, on both legs", TSHARK, async (t) => {
  const { path, forward, client } = await recordEcho(t, "hello");
  client.reset();
  await forward.says(/Closed connection to/);
  forward.kill();
  await forward.exit();
  await assertWellFormed(t, path);
  assertEquals((await listed(t, path)).map(({ notes }) => notes), [
    ["inbound", "reset by the client"],
    ["outbound", "reset by the client"],
  ]);
});

test("datagrams of every size are recorded whole", TSHARK, async (t) => {
  const path = t.path("udp.pcapng");
  const [server, port] = await t.start(`-uL 127.0.0.1:0 -i echo -o none --record ${path}`);
  const [client, sizes] = [t.udp(), [0, 1, 2049, 65_507]];
  for (const size of sizes) {
    await client.send(noise(size), port);
    await client.receive();
  }
  server.kill();
  assertEquals((await server.exit()).code, 0);
  await assertWellFormed(t, path);
  assertEquals(
    await dissected(t, path, "udp", "udp.srcport udp.length"),
    sizes.flatMap((size) => [`${client.port} ${size + 8}`, `${port} ${size + 8}`]),
  );
  assertSameBytes((await followed(t, path, 0, "udp")).server.subarray(-65_507), noise(65_507));
});

test("Unix peers get stand-in addresses, and a comment names the path", TSHARK, async (t) => {
  const [path, socket] = [t.path("unix.pcapng"), t.path("app.sock")];
  const server = t.netrex(`-L unix:${socket} -i echo --record ${path}`);
  await server.says(/Listening/);
  for (const input of ["one", "two"]) await t.run(`unix:${socket}`, { input });
  server.kill();
  await server.exit();
  await assertWellFormed(t, path);
  assertEquals((await listed(t, path)).map(({ client, server }) => [client, server]), [
    ["198.18.0.1:50000", "192.0.2.1:49152"],
    ["198.18.0.1:50001", "192.0.2.1:49152"],
  ]);
  assertEquals(textOf((await followed(t, path, 1)).server), "two");
  assert((await dissected(t, path, "frame.number == 1", "frame.comment"))[0].endsWith(socket));
});

for (const scheme of ["tls", "ws", "wss"]) {
  test(`${scheme}:// is recorded as its plain payload, and replayed`, {
    needs: ["openssl", "unix"],
  }, async (t) => {
    const { cert, key } = certificate(t);
    const [serving, trusting] = scheme === "ws"
      ? ["", ""]
      : [`--cert ${cert} --key ${key}`, `--ca ${cert}`];
    const paths = [t.path("server.pcapng"), t.path("client.pcapng")];
    const talk = async (port: number, more = "") => {
      const client = t.netrex(`${scheme}://127.0.0.1:${port} ${trusting} ${more}`);
      await client.write("in the clear");
      await client.prints(/in the clear/);
      await client.end();
      assertEquals((await client.exit()).code, 0);
    };
    const [server, port] = await t.start(
      `-l ${scheme}://127.0.0.1:0 ${serving} -i echo --record ${paths[0]}`,
    );
    await talk(port, `--record ${paths[1]}`);
    await server.exit();
    for (const path of paths) {
      const { sent } = await read(path);
      assertEquals([sent(0, "client"), sent(0, "server")].map(textOf), [
        "in the clear",
        "in the clear",
      ]);
    }
    const [replay, standIn] = await t.start(
      `replay ${paths[0]} -l ${scheme}://127.0.0.1:0 ${serving} --verify --speed max`,
    );
    await talk(standIn);
    assertEquals((await replay.exit()).code, 0);
  });
}

test("both ends of a tunnel record what the visitor exchanged", { needs: ["unix"] }, async (t) => {
  const paths = [t.path("relay.pcapng"), t.path("expose.pcapng")];
  const exposing = `${t.echoServer().address} --record ${paths[1]}`;
  const { relay, expose, port } = await startTunnel(t, exposing, `--record ${paths[0]}`);
  const visitor = await t.connect(port);
  await visitor.end("through");
  assertEquals(await visitor.text(), "through");
  for (const each of [expose, relay]) {
    each.kill();
    await each.exit();
  }
  for (const path of paths) {
    const { conversations, sent } = await read(path);
    assertEquals(conversations.map(({ number }) => textOf(sent(number, "server"))), [
      "through",
      "through",
    ]);
  }
});

test(
  "a group's datagrams are recorded from their sender to the group",
  { needs: ["root", "ip"] },
  async (t) => {
    const [near, far, path] = [new Host(t), new Host(t), t.path("group.pcapng")];
    cable(near, far);
    const member = t.netrex(`--mc 239.1.2.3:5000 --iface eth1 -d --record ${path}`, { host: near });
    await member.says(/Connected/);
    await t.run("-u -w0 -p 6000 --iface eth1 239.1.2.3:5000", { host: far, input: "news" });
    await member.prints(/news/);
    member.kill();
    await member.exit();
    const [{ client, server, bytesUp }] = await listed(t, path);
    assertEquals([client, server, bytesUp], ["10.0.1.2:6000", "239.1.2.3:5000", 4]);
  },
);

test("a recording is written as it goes, and is readable after a kill", TSHARK, async (t) => {
  const { path, forward } = await recordEcho(t, "so far");
  await until(
    "the echo is on disk",
    async () => textOf((await read(path)).sent(0, "server")) === "so far",
  );
  forward.kill("SIGKILL");
  await forward.exit();
  assertEquals(textOf((await followed(t, path)).server), "so far");
  assertEquals((await listed(t, path))[0].notes, ["inbound", "end not captured"]);
});

const RUNNING_OUT: [string, string[], (folder: string, command: string) => string, RegExp][] = [
  [
    "the disk is full",
    ["root", "unshare"],
    (folder, command) =>
      `unshare -m sh -c 'mount -t tmpfs -o size=256k none ${folder}; ${command}'`,
    /no space left/,
  ],
  ["the file reaches ulimit -f", [], (_, command) => `ulimit -f 512; ${command}`, /file too large/],
];

for (const [when, needs, confine, cause] of RUNNING_OUT) {
  test(`when ${when}, traffic goes on and the exit status is 1`, {
    needs: [...TSHARK.needs, ...needs],
  }, async (t) => {
    const [folder, copy, data] = [t.path("disk"), t.path("copy.pcapng"), noise(2_000_000)];
    Deno.mkdirSync(folder);
    const command = `"$NETREX" ${t.echoServer().address} --record ${folder}/a; ` +
      `status=$?; cp ${folder}/a ${copy}; exit $status`;
    const { code, bytes, stderr } = await t.shell(confine(folder, command), { input: data }).exit();
    assertSameBytes(bytes, data);
    assertEquals(code, 1);
    assertMatch(stderr, cause);
    const { client } = await followed(t, copy);
    assert(client.length > 0);
    assertSameBytes(client, data.subarray(0, client.length));
  });
}

test("an existing file is left alone, and a run that fails to start leaves none", async (t) => {
  const [kept, target] = [t.file("kept", "precious"), `127.0.0.1:${t.freePort()}`];
  const cases: [string, number, RegExp][] = [
    [`--record ${kept}`, 2, /exists already/],
    [`--record ${t.path("no/folder")}`, 2, /no such file or directory/],
    ["--record -", 2, /name of a new file/],
    [`-zw1 --record ${t.path("new")}`, 2, /--record cannot go with -z/],
    [`--record ${t.path("new")}`, 1, /connection refused/],
  ];
  for (const [args, status, complaint] of cases) {
    const { code, stderr } = await t.run(`${target} ${args}`);
    assertEquals(code, status, args);
    assertMatch(stderr, complaint);
  }
  assertEquals(Deno.readTextFileSync(kept), "precious");
  assertThrows(() => Deno.statSync(t.path("new")), Deno.errors.NotFound);
});

test("a connection from netrex to itself is recorded once", async (t) => {
  const [path, address] = [t.path("self.pcapng"), `127.0.0.1:${t.freePort()}`];
  const netrex = t.netrex(`-l ${address} ${address} --record ${path}`);
  await Promise.all([netrex.says(/Accepted/), netrex.says(/Connected/)]);
  await netrex.end("hi");
  assertEquals((await netrex.exit()).code, 0);
  assertEquals((await listed(t, path)).map(({ bytesUp, bytesDown }) => [bytesUp, bytesDown]), [[
    2,
    2,
  ]]);
});
