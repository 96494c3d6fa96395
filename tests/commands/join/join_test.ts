import { assert, assertEquals, assertMatch } from "@std/assert";
import { assertSameBytes, noise } from "../../support/data.ts";
import { cable, Host } from "../../support/namespaces.ts";
import { test } from "../../support/scope.ts";
import { until } from "../../support/wait.ts";

const [unix, linux] = [{ needs: ["unix"] }, { needs: ["linux"] }];
const LISTEN = "listen:127.0.0.1:0";
const descriptors = ({ pid }) => [...Deno.readDirSync(`/proc/${pid}/fd`)].length;

async function exchange(t, port, text) {
  const socket = await t.connect(port);
  await socket.end(text);
  return await socket.text();
}

test("a file goes to a file over a socket, whole", async (t) => {
  const [data, copy] = [noise(20e6), t.file("copy", noise(30e6))];
  const [receiver, port] = await t.start(["join", "--one-way", LISTEN, `file:${copy}`]);
  const sent = await t.run([
    "join",
    "--one-way",
    `file:${t.file("data", data)}`,
    `127.0.0.1:${port}`,
  ]);
  assertEquals([sent.code, (await receiver.exit()).code], [0, 0]);
  assertSameBytes(Deno.readFileSync(copy), data);
});

test("one way, a slow peer that talks back still gets all, and what it says is dropped", async (t) => {
  const [data, server] = [noise(8e6), t.listen()];
  const sender = t.netrex(["join", "--one-way", `file:${t.file("data", data)}`, server.address]);
  const socket = await server.accept();
  await socket.send(noise(1e6));
  assertSameBytes(await socket.readAll(), data);
  assertEquals(await sender.exit().then(({ code, stdout }) => [code, stdout]), [0, ""]);
});

test("--append keeps what a file holds, and --write-to splits a side", async (t) => {
  const [input, log] = [t.file("in", "new\n"), t.file("log", "old\n")];
  const { code } = await t.run([
    "join",
    `file:${input}`,
    t.echoServer().address,
    "--write-to",
    log,
    "--append",
  ]);
  assertEquals([code, Deno.readTextFileSync(log)], [0, "old\nnew\n"]);
});

test(
  "a file that cannot be written resets the sender, and is named",
  { needs: ["/dev/full"] },
  async (t) => {
    const [receiver, port] = await t.start(`join --one-way ${LISTEN} file:/dev/full`);
    const socket = await t.connect(port);
    await socket.send("lost");
    assert((await socket.drain()).reset);
    const { code, stderr } = await receiver.exit();
    assertEquals(code, 1);
    assertMatch(stderr, /cannot write to \/dev\/full: no space left/);
  },
);

test("a FIFO waits for its other end, in either direction, and is removed", unix, async (t) => {
  const [fifo, data, copy] = [t.path("fifo"), noise(2e6), t.path("copy")];
  const writer = t.netrex(["join", "--one-way", `file:${t.file("data", data)}`, `fifo:${fifo}`]);
  await until("the FIFO is made", () => Deno.stat(fifo).catch(() => false));
  assertEquals((await t.run(`join --one-way fifo:${fifo} file:${copy}`)).code, 0);
  assertEquals((await writer.exit()).code, 0);
  assertSameBytes(Deno.readFileSync(copy), data);
  assertEquals(await Deno.stat(fifo).catch(() => "gone"), "gone");
});

test("-k runs a command for each client, with no shell, and leaks nothing", linux, async (t) => {
  const [server, port] = await t.start(["join", "-k", LISTEN, `exec:sed 's/^/$HOME; /'`]);
  assertEquals(await exchange(t, port, "a\n"), "$HOME; a\n");
  await server.says(/Closed/);
  const baseline = descriptors(server);
  const answers = await Promise.all(
    Array.from({ length: 20 }, (_, at) => exchange(t, port, `${at}\n`)),
  );
  answers.forEach((answer, at) => assertEquals(answer, `$HOME; ${at}\n`));
  await until("its descriptors are closed", () => descriptors(server) <= baseline);
  await until("its children are gone", () => t.descendants().length === 1);
});

test(
  "a command that is only written to may take its time, and its failure is the run's",
  unix,
  async (t) => {
    const store = `shell:cat >${t.path("part")}; sleep 0.5; mv ${t.path("part")} ${
      t.path("whole")
    }; exit 3`;
    const { code, stderr } = await t.run(["join", "--one-way", "--linger", "10ms", "-", store], {
      input: "all",
    });
    assertEquals([code, Deno.readTextFileSync(t.path("whole"))], [1, "all"]);
    assertMatch(stderr, /exited with status 3/);
  },
);

test("--pty gives a command a controlling terminal, on which Ctrl-C works", linux, async (t) => {
  const script =
    "shell:trap 'echo caught; exit 0' INT; echo ready >/dev/tty; while :; do sleep 0.1; done";
  const [server, port] = await t.start(["join", LISTEN, script, "--pty", "--stty=-echo"]);
  const socket = await t.connect(port);
  await socket.expect("ready\r\n");
  await socket.send("\x03");
  assertEquals(await socket.text(), "caught\r\n");
  assertEquals((await server.exit()).code, 0);
});

test(
  "two ptys are a cable for every byte, outlast their users, and leave no link",
  linux,
  async (t) => {
    const [a, b, data] = [t.path("a"), t.path("b"), noise(300_000)];
    const link = t.netrex(`join pty:${a} pty:${b} --mode 640`);
    await link.says(/Terminal is \/dev\/pts\/\d+, linked from/, 2);
    assertEquals(Deno.statSync(b).mode! & 0o777, 0o640);
    for (const [from, to] of [[a, b], [b, a]]) {
      const reader = t.spawn(`head -c ${data.length} ${to}`);
      const { code } = await t.run(`join --one-way - serial:${from} --baud 115200`, {
        input: data,
      });
      assertEquals(code, 0);
      assertSameBytes((await reader.exit()).bytes, data);
    }
    link.kill("SIGINT");
    await link.exit();
    assertEquals([...Deno.readDirSync(t.path(""))], []);
  },
);

test("a serial port is set up as asked while it is in use, and then put back", linux, async (t) => {
  const device = t.path("tty");
  await t.netrex(`join pty:${device} echo: --stty keep`).says(/Terminal is/);
  const settings = async () => (await t.spawn(`stty -a -F ${device}`).exit()).stdout;
  const before = await settings();
  const user = t.netrex(
    `join serial:${device} ${LISTEN} --baud 57600 --stty raw,-echo,cstopb,crtscts`,
  );
  await user.says(/Listening/);
  assertMatch(await settings(), /speed 57600 [^]* cstopb .* crtscts[^]*-icanon [^]*-echo /);
  user.kill("SIGINT");
  await user.exit();
  assertEquals(await settings(), before);
});

test("a side before a -k listener is opened once, and outlasts each client", unix, async (t) => {
  const count = 'shell:n=0; while read line; do n=$((n+1)); echo "$n $line"; done';
  const [server, port] = await t.start(["join", count, LISTEN, "-k", "--linger", "10ms"]);
  for (const n of [1, 2]) {
    const socket = await t.connect(port);
    await socket.send("hi\n");
    await socket.expect(`${n} hi\n`);
    socket.close();
    await server.says(/Closed/, n);
  }
});

test("-k on a target makes one connection after another", async (t) => {
  const server = t.listen();
  t.netrex(`join ${server.address} echo: -k -m 1 --interval 10ms`);
  for (const word of ["one", "two"]) {
    const socket = await server.accept();
    await socket.end(word);
    assertEquals(await socket.text(), word);
  }
});

test(
  "--datagrams each answers every datagram of a burst, and merged keeps their order",
  unix,
  async (t) => {
    const words = Array.from({ length: 10 }, (_, at) => `${at}\n`);
    const [, port] = await t.start("join -k listen:udp://127.0.0.1:0 exec:cat --datagrams each");
    const [sink, merged] = await t.start(
      "join --one-way listen:udp://127.0.0.1:0 - --datagrams merged",
    );
    const socket = t.udp();
    for (const word of words) {
      await Promise.all([
        socket.send(word, port),
        socket.send(word, merged),
      ]);
    }
    const answers = [];
    while (answers.length < words.length) answers.push((await socket.receive()).text);
    assertEquals(answers.sort(), words);
    await sink.prints(/^9$/m);
    await t.udp().send("other\n", merged);
    await sink.prints(new RegExp(`^${words.join("")}other\n$`));
  },
);

test("--group lets a listener hear a multicast group, and answer the sender", {
  needs: ["root", "ip"],
}, async (t) => {
  const [near, far] = [new Host(t), new Host(t)];
  cable(near, far);
  const listen = "UDP4-RECVFROM:5000,ip-add-membership=239.1.2.3:eth1,fork";
  await t.netrex(["as", "socat", "-d", "-d", listen, "SYSTEM:echo $SOCAT_PEERADDR"], { host: far })
    .says(/listening/);
  const asker = t.netrex("as socat - UDP4-DATAGRAM:239.1.2.3:5000,ip-multicast-if=10.0.1.1", {
    host: near,
  });
  await asker.write("who\n");
  await asker.prints(/^10.0.1.1\n$/);
});

test("a socket file gets --mode and --owner, and --replace takes a file's place", {
  needs: ["root"],
}, async (t) => {
  for (const start of ["-L unix:", "-L unixgram:", "forward unix:"]) {
    const path = t.file(crypto.randomUUID(), "in the way");
    const line = `${start}${path} ${start.startsWith("f") ? "1" : ""} --mode 660 --owner 12:34`;
    assertEquals((await t.run(line)).code, 1);
    await t.netrex(`${line} --replace`).says(/Listening/);
    const { mode, uid, gid, isSocket } = Deno.statSync(path);
    assertEquals([mode! & 0o777, uid, gid, isSocket], [0o660, 12, 34, true]);
  }
});

test("a socket file that --user may not remove is no error", { needs: ["root"] }, async (t) => {
  Deno.chmodSync(t.path(""), 0o755);
  const server = t.netrex(`join listen:unix:${t.path("s")} echo: --user 12:34`);
  await server.says(/Listening/);
  assertEquals((await t.run(`unix:${t.path("s")}`, { input: "hi" })).stdout, "hi");
  assertEquals((await server.exit()).code, 0);
});

test("--user leaves a command none of root's groups", { needs: ["root"] }, async (t) => {
  const [, port] = await t.start(`join ${LISTEN} exec:id --user 12:34`);
  assertMatch(await exchange(t, port, ""), /^uid=12\S* gid=34\S* groups=34[^,]*\n$/);
});

test(
  "a signal between two writes of a file that is being followed resets the peer",
  unix,
  async (t) => {
    const server = t.listen();
    const sender = t.netrex(
      `join --one-way --ignore-eof file:${t.file("log", "start")} ${server.address}`,
    );
    const socket = await server.accept();
    await socket.expect("start");
    sender.kill("SIGINT");
    assertEquals([(await socket.drain()).reset, (await sender.exit()).code], [true, 130]);
  },
);

test("a mistake in a join is one line, and harms no file", linux, async (t) => {
  const file = t.file("kept", "kept");
  const mistakes: [string, number, RegExp][] = [
    ["-", 2, /needs two sides/],
    [`- ${file}`, 2, /needs a kind/],
    [`- file:${file}`, 2, /both read and written/],
    [`--one-way file:${file} file:${file}`, 2, /written while it is read/],
    [`--one-way file:${file}x file:${file}`, 1, /cannot open .*no such file/],
    [`- serial:${file}`, 1, /not a terminal or a serial port/],
    [`- pty:${file}`, 1, /something else is at/],
    ["- pty: --stty rare", 2, /unknown terminal setting 'rare'/],
    ["- exec:'a", 2, /quote is not closed/],
    ["- exec:/no/such", 1, /cannot run '\/no\/such': no such file/],
    ["- echo: --pty", 2, /--pty has no effect on - or echo:/],
    ["- -- echo: --one-way", 2, /goes before --/],
    [`${LISTEN} ${LISTEN} -k`, 2, /suits both sides/],
    [`- listen:unix:${file}x --owner nosuchuser`, 2, /no user 'nosuchuser'/],
    [`- listen:unix:${file}x --mode 8`, 2, /in octal/],
  ];
  await Promise.all(mistakes.map(async ([args, status, complaint]) => {
    const { code, stderr } = await t.run(`join ${args}`);
    assertEquals(code, status, args);
    assertMatch(stderr, new RegExp(`^netrex: .*${complaint.source}.*\n$`), args);
  }));
  assertEquals(Deno.readTextFileSync(file), "kept");
});
