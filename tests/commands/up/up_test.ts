import { assert, assertEquals, assertMatch } from "@std/assert";
import { controlOf } from "../../support/control.ts";
import { NETREX, ROOT, test } from "../../support/scope.ts";
import { assertEchoes, publicPort, startRelay, WITH_TOKEN } from "../../support/tunnel.ts";

const portOf = async (up, name, nth = 1) =>
  Number((await up.says(new RegExp(`${name}: Listening on 127.0.0.1:(\\d+)`), nth))[1]);

/** As an editor saves: a new file takes the old one's place. */
function save(t, ...lines) {
  Deno.renameSync(t.file("next", lines.join("\n")), t.path("up"));
  return t.path("up");
}

test("lines start in order, with paths from the file, and one control port has them all", async (t) => {
  const [echo, gate] = [t.echoServer(), t.freePort()];
  const file = save(
    t,
    "# The first line serves the second.",
    "echo:  -L unix:echo.sock -i echo -o none",
    "db:    forward 127.0.0.1:0 unix:echo.sock --fault 'delay=1ms'  # slow",
    `ready: check --wait 30s 127.0.0.1:${gate}`,
    "socks: proxy -l 127.0.0.1:0",
    `cat:   join -k listen:127.0.0.1:0 ${echo.address}`,
  );
  const up = t.netrex(`up ${file} --control 127.0.0.1:0`);
  await assertEchoes(t, await portOf(up, "db"));
  assert(Deno.statSync(t.path("echo.sock")).isSocket);
  assert(!up.stderr.includes("socks:"), "a line started before the check had passed");
  t.listen("127.0.0.1", gate).serve((socket) => socket.close());
  const { call } = await controlOf(up);
  const routes = await call("GET", "/api/forwards");
  assertEquals(routes.map(({ name }) => name), ["echo", "db", "socks", "cat"]);
  assertEquals(routes[1].faults.map(({ fault }) => fault), ["delay=1ms"]);

  const client = await assertEchoes(t, await portOf(up, "cat"));
  await call("POST", "/api/forwards/cat/faults", '"up:reset=0B"');
  await client.send("x").catch(() => {});
  assert((await client.drain()).reset);
  up.kill("SIGINT");
  await up.exit();
  assertEquals([...Deno.readDirSync(t.path(""))].map(({ name }) => name), ["up"]);
});

test("a bad file opens no socket, and its error names the line", async (t) => {
  const cases = [
    ["forward 0 1", /line 2: it has no name/],
    ["b:", /line 2: b has no command line/],
    ["A: proxy -l 0", /line 2: the name A is that of line 1/],
    ["b: forward 0", /line 2: forward needs LISTEN and TARGET/],
    ["b: forward 0 'x", /line 2: a ' quote is not closed/],
    ["b: forward 0 1 --control 0", /line 2: --control is for the whole process/],
    ["b: forward 0 1 -- true", /line 2: a command after -- goes on the command line/],
    ["b: -l 0", /line 2: it reads stdin/],
    ["b: fault list", /line 2: fault cannot be a line/],
    ["b: up other", /line 2: up cannot be a line/],
    ["b: forward 0 tcp://me:hunter2@db:1", /line 2: (?!.*hunter2)/],
  ];
  for (const [line, cause] of cases) {
    const { code, stderr } = await t.run(`up ${save(t, "a: forward 0 1", line)}`);
    assertEquals([code, stderr.split("\n").length], [2, 2], stderr);
    assertMatch(stderr, cause);
  }
  assertMatch((await t.run(`up ${save(t, "# nothing")}`)).stderr, /has no lines/);
});

test("a line that cannot start ends the run, and the command is not run", async (t) => {
  const file = save(t, "a: forward 0 1", `b: forward ${t.listen().address} 1`);
  const { code, stdout, stderr } = await t.run(`up ${file} -- echo ran`);
  assertEquals([code, stdout], [1, ""]);
  assertMatch(stderr, /line 2: cannot listen on \S+ address already in use/);
});

test("a file reads the same however it was saved", async (t) => {
  const text = "\ufeff  db : netrex forward 127.0.0.1:0 1 \r\n\r\n\tweb:forward 127.0.0.1:0 2\r\n";
  const utf16 = new Uint8Array(Uint16Array.from(text, (each) => each.charCodeAt(0)).buffer);
  for (const contents of [text, utf16]) {
    const script = "echo $NETREX_DB_PORT $NETREX_WEB_ADDRESS";
    const { stdout } = await t.run(["up", t.file("up", contents), "--", "sh", "-c", script]);
    assertMatch(stdout, /^\d+ 127.0.0.1:\d+\n$/);
  }
});

test("a saved change touches only its own lines, and a bad one nothing", async (t) => {
  const [echo, other] = [t.echoServer(), t.listen()];
  const same = `same: forward 127.0.0.1:0 ${echo.address}`;
  const line = (name, target) => `${name}: forward 127.0.0.1:0 ${target} --drain 0`;
  const up = t.netrex(`up ${save(t, same, line("moved", echo.address), line("gone", 1))}`);
  const [kept, moved, gone] = await Promise.all(
    ["same", "moved", "gone"].map((name) => portOf(up, name)),
  );
  await up.says(/Every line of \S+ is ready/);
  const baseline = up.baseline();
  const client = await assertEchoes(t, kept);

  save(t, same, line("moved", other.address), "broken: forward");
  await up.says(/line 3: forward needs .*; nothing was changed/);
  (await assertEchoes(t, moved)).close();

  save(t, line("added", echo.address), line("moved", other.address), `  ${same} # a remark`);
  (await assertEchoes(t, await portOf(up, "added"))).close();
  assertEquals(await portOf(up, "moved", 2), moved, "port 0 keeps the port that it got");
  const visitor = await t.connect(moved);
  await (await other.accept()).end("elsewhere");
  assertEquals(await visitor.text(), "elsewhere");
  visitor.close();
  assertMatch(await t.connect(gone).then(() => "open", String), /refused/i);
  await client.send("still");
  await client.expect("still");
  client.close();
  await up.returnsTo(baseline);
});

test("every kind of line keeps the port that it got for port 0", async (t) => {
  const kinds = {
    plain: "-L 127.0.0.1:0 -i echo -o none",
    join: "join -k listen:127.0.0.1:0 echo:",
    proxy: "proxy -l 127.0.0.1:0",
    udp: "forward udp://127.0.0.1:0 udp://127.0.0.1:1",
  };
  const lines = (more) => Object.entries(kinds).map(([name, line]) => `${name}: ${line} ${more}`);
  const up = t.netrex(`up ${save(t, ...lines(""))}`);
  const ports = (nth) => Promise.all(Object.keys(kinds).map((name) => portOf(up, name, nth)));
  const before = await ports(1);
  save(t, ...lines("--drain 1s"));
  assertEquals(await ports(2), before);
});

test("a change to an earlier line applies while a later one is still waiting", async (t) => {
  const port = t.freePort();
  const lines = (target) => [
    `db: forward 127.0.0.1:${port} ${target}`,
    `ready: check --wait 5m 127.0.0.1:${port} --send hi --expect hi`,
  ];
  const up = t.netrex(`up ${save(t, ...lines(t.freePort()))} -- echo ran`);
  await up.says(/db: cannot connect/);
  save(t, ...lines(t.echoServer().address));
  const { code, stdout } = await up.exit();
  assertEquals([code, stdout], [0, "ran\n"]);
});

test("a stop that cuts a removed line's connection shows in the status", async (t) => {
  const kept = "kept: forward 127.0.0.1:0 1";
  const gone = `gone: forward 127.0.0.1:0 ${t.echoServer().address} --drain 5m`;
  const up = t.netrex(`up ${save(t, kept, gone)}`);
  await assertEchoes(t, await portOf(up, "gone"));
  save(t, kept);
  await up.says(/Reloaded/);
  up.kill("SIGINT");
  assertEquals((await up.exit()).code, 130);
});

test("a line that fails later is tried again, and stops no other", async (t) => {
  const echo = t.echoServer();
  const [relay, via] = await startRelay(t);
  const lines = [
    `db: forward 127.0.0.1:0 ${echo.address}`,
    `web: expose ${echo.address} --via 127.0.0.1:${via} --give-up 3s --record web.pcapng`,
  ];
  const up = t.netrex(`up ${save(t, ...lines)}`, WITH_TOKEN);
  const client = await assertEchoes(t, await portOf(up, "db"));
  (await assertEchoes(t, await publicPort(up), "first")).close();
  relay.kill("SIGINT");
  await up.says(/web: gave up on the relay .*; will try again/);
  await startRelay(t, "", via);
  (await assertEchoes(t, await publicPort(up, 2), "second")).close();

  const taken = t.listen();
  save(t, ...lines, `late: forward ${taken.address} ${echo.address}`);
  await up.says(/late: cannot listen .*; will try again/);
  taken.stopListening();
  (await assertEchoes(t, await portOf(up, "late"))).close();
  await client.end("last");
  assertEquals(await client.text(), "last");
  up.kill();
  assertEquals((await up.exit()).code, 0);
  assertMatch(new TextDecoder().decode(Deno.readFileSync(t.path("web.pcapng"))), /first.*second/s);
});

test("the command runs where netrex was started, and is told of each route", async (t) => {
  Deno.mkdirSync(t.path("sub"));
  t.file("sub/up", `my-db: forward 0 ${t.echoServer().address}`);
  const script = `pwd; echo hello | "$0" $NETREX_MY_DB_ADDRESS; "$0" fault list; exit 7`;
  const { code, stdout } = await t.run(["up", "sub/up", "--", "sh", "-c", script, NETREX], {
    cwd: t.path(""),
  });
  assertEquals(code, 7);
  assertMatch(stdout, new RegExp(`^${Deno.realPathSync(t.path(""))}\nhello\nmy-db: `));
});

test("the manual's unit passes systemd's check", { needs: ["systemd-analyze"] }, async (t) => {
  const [, unit] = /```ini\n(.*?)```/s.exec(Deno.readTextFileSync(`${ROOT}docs/move-data.md`));
  assert(unit.includes("/usr/local/bin/netrex up "));
  const path = t.file("netrex.service", unit.replace("/usr/local/bin/netrex", NETREX));
  const { code, stdout, stderr } = await t.spawn(["systemd-analyze", "verify", path]).exit();
  assertEquals([code, (stdout + stderr).match(/.*netrex.service.*/g)], [0, null]);
});
