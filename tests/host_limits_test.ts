// What netrex does when it meets `ulimit -n` or `ulimit -f`.
import { assertEquals, assertMatch } from "@std/assert";
import { controlOf } from "./support/control.ts";
import { noise } from "./support/data.ts";
import { test } from "./support/scope.ts";

const UNIX = { needs: ["unix"] };

test("a crowd on the control port leaves it and the forwards working", UNIX, async (t) => {
  const line = `forward --control 127.0.0.1:0 127.0.0.1:0 ${t.echoServer().address}`;
  const netrex = t.shell(`ulimit -n 128; exec "$NETREX" ${line}`);
  const [{ controlPort, call }, port] = [await controlOf(netrex), await netrex.port()];
  const baseline = netrex.baseline();
  const crowd = await Promise.all(Array.from({ length: 150 }, () => t.connect(controlPort)));
  await Promise.all(Array.from({ length: 100 }, async () => {
    const client = await t.connect(port);
    await client.end("ping");
    assertEquals(await client.text(), "ping");
  }));
  // Those that stay are more than the port has room for, so the idle must make way.
  for (const idle of crowd.slice(20)) idle.reset();
  await Promise.all(Array.from({ length: 50 }, () => call("GET", "/api/forwards")));
  for (const idle of crowd) idle.close();
  await netrex.returnsTo(baseline);
  assertEquals(/netrex:.*/.exec(netrex.stderr), null);
});

test("a file that reaches ulimit -f is named, and fails the run", UNIX, async (t) => {
  const { address } = t.listen().serve((socket) => socket.end(noise(3 << 20)));
  const full = (name) => t.file(name, new Uint8Array(2 << 20));
  const lines = [
    `-d ${address} >${t.path("pipe")}`,
    `join --one-way ${address} file:${t.path("join")}`,
    `as nc -d ${address.replace(":", " ")} >${t.path("nc")}`,
    `check ${address} >>${full("check")}`,
    `--help >>${full("help")}`,
  ];
  await Promise.all(lines.map(async (line) => {
    const { code, stderr } = await t.shell(`ulimit -f 2048; exec "$NETREX" ${line}`).exit();
    assertEquals(code, 1, line);
    assertMatch(stderr, /file too large/i, line);
  }));
});

test("a log at ulimit -f is reported, and the traffic and nohup go on", UNIX, async (t) => {
  const [log, port] = [t.file("log", new Uint8Array(2 << 20)), t.freePort()];
  const line = `forward 127.0.0.1:${port} ${t.echoServer().address} --log ${log}`;
  const netrex = t.shell(`trap "" HUP; ulimit -f 2048; exec "$NETREX" ${line}`);
  await netrex.says(/cannot write to \S+log: file too large/);
  netrex.kill("SIGHUP");
  const client = await t.connect(port);
  await client.end("ping");
  assertEquals(await client.text(), "ping");
  assertEquals([netrex.status, netrex.stderr.split("\n").length], [undefined, 2]);
});

test("stalled handshakes leave descriptors for the clients that finish theirs", UNIX, async (t) => {
  const [, far] = await t.start("-L tls://127.0.0.1:0 -i echo -o none");
  const line = `forward ws://127.0.0.1:0 tls://127.0.0.1:${far} --insecure`;
  const netrex = t.shell(`ulimit -n 128; exec "$NETREX" ${line}`);
  const port = await netrex.port();
  const early = await t.connect(port);
  await Promise.all(Array.from({ length: 120 }, () => t.connect(port)));
  const { code, stdout } = await t.run(`ws://127.0.0.1:${port}`, { input: "ping" });
  assertEquals([code, stdout], [0, "ping"]);
  await early.drain();
  assertEquals(/.*too many open files.*/.exec(netrex.stderr), null);
});

test(
  "ulimit -f spares a first start, and still holds for a command",
  { needs: ["linux"] },
  async (t) => {
    const command = `shell:exec head -c 9000 /dev/zero >${t.path("out")}`;
    const { code, stderr } = await t.shell(`ulimit -f 8; exec "$NETREX" join - '${command}'`, {
      input: "",
      env: { DENO_DIR: t.path("empty") },
    }).exit();
    assertEquals(code, 1);
    assertMatch(stderr, /exited with status 153/);
  },
);
