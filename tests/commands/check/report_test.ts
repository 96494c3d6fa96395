// What `netrex check` prints and writes, what it refuses, and the command that it runs.
import { assert, assertEquals, assertMatch, assertNotMatch } from "@std/assert";
import { checkArgs, fails, greeter, passes, readRequest } from "../../support/checks.ts";
import { jsonLines, noise } from "../../support/data.ts";
import { NETREX, type Scope, test } from "../../support/scope.ts";

/** The report as a strict XML parser sees it. */
async function parsedJunit(t: Scope, path: string) {
  const script = `import json, sys, xml.etree.ElementTree as tree
suite = tree.parse(sys.argv[1]).find("testsuite")
cases = [{"name": c.get("name"), "kind": c[0].tag, "text": c[0].text} for c in suite]
print(json.dumps({**suite.attrib, "cases": cases}))`;
  const { stdout, stderr } = await t.spawn(["python3", "-c", script, path]).exit();
  assertEquals(stderr, "");
  return JSON.parse(stdout);
}

test("text, JSON and JUnit stay well-formed whatever the peer sends", {
  needs: ["python3"],
}, async (t) => {
  const replies = [
    '<a b="c">&amp;]]>\x1b[2J\r\nok    forged\0\ufffe\uffff\u202e',
    `${"x".repeat(119)}😀`,
    ...[1, 2, 3, 4].map((seed) => noise(100, seed)),
  ];
  const targets = replies.map((reply) => t.listen().serve((socket) => socket.end(reply)).address);
  const args = [...targets, greeter(t, "fine").address, "--expect", "^fine"];
  const { stdout } = await fails(t, [...args, "--junit", t.path("report.xml")], /^FAIL/);
  assertEquals(stdout.split("\n").length, 8);
  assertNotMatch(stdout.replaceAll("\n", ""), /\p{Cc}|\u202e/u);

  const report = await parsedJunit(t, t.path("report.xml"));
  assertEquals([report.tests, report.failures, report.skipped], ["7", "6", "0"]);
  assertEquals(report.cases[0].name, targets[0]);
  assertMatch(report.cases[0].text, /<a b="c">&amp;\]\]>\\x1b/);

  const results = jsonLines((await t.run([...checkArgs(args), "--json"])).stdout);
  assertEquals(results.map(({ ok }) => ok), [false, false, false, false, false, false, true]);
  assertEquals(results[0].detail, `expected /^fine/ and got "${replies[0]}"`);
  assert(results.every(({ detail }) => detail.isWellFormed()));
});

test("a report has no failure when --any passed", { needs: ["python3"] }, async (t) => {
  const targets = `127.0.0.1:${t.freePort()} ${t.listen().address}`;
  await passes(t, `--any ${targets} --junit ${t.path("report.xml")}`, /^ok /m);
  const report = await parsedJunit(t, t.path("report.xml"));
  assertEquals([report.failures, report.skipped], ["0", "1"]);
});

test("a report can go to a named pipe, or to a log that it must not empty", {
  needs: ["unix", "mkfifo"],
}, async (t) => {
  const [log, pipe] = [t.path("log"), t.path("pipe")];
  const check = `"$NETREX" check -w 30 ${t.listen().address} --junit`;
  const { stdout } = await t.shell(`{ echo before; ${check} /dev/stdout; echo after; } >${log}
    mkfifo ${pipe}; ${check} ${pipe} --quiet & cat ${pipe}; wait`).exit();
  assertMatch(Deno.readTextFileSync(log), /^before\nok .*\n<\?xml[^\0]*<\/testsuites>\nafter\n$/);
  assertMatch(stdout, /^<\?xml.*<\/testsuites>\n$/s);
});

test("a signal ends a wait with its report written", { needs: ["unix", "python3"] }, async (t) => {
  const report = t.path("report.xml");
  const args = `--wait 1h 127.0.0.1:${t.freePort()} --junit ${report} -- echo ran`;
  const check = t.netrex(checkArgs(args));
  await check.says(/connection refused/);
  check.kill("SIGTERM");
  const { code, stdout } = await check.exit();
  assertMatch(stdout, /^FAIL .*connection refused .*\n$/);
  assertEquals([code, (await parsedJunit(t, report)).failures], [143, "1"]);
});

test("--quiet prints failures only", async (t) => {
  const open = t.listen().address;
  await passes(t, `--quiet ${open}`, /^$/);
  const { stderr } = await fails(t, `--quiet ${open} [::1]:${t.freePort()}`, /^FAIL.*\n$/);
  assertEquals(stderr, "");
});

test("a terminal gets a live line, and colour unless NO_COLOR is set", {
  needs: ["linux", "script"],
}, async (t) => {
  const onTerminal = (args: string, NO_COLOR: string) =>
    t.spawn(["script", "-qec", `"$NETREX" check ${args}`, "/dev/null"], {
      env: { NETREX, NO_COLOR, TERM: "xterm" },
    });
  const port = t.freePort();
  const check = onTerminal(`--wait 50s 127.0.0.1:${port}`, "");
  await check.prints(/\ds: waiting for 127\S+ connection refused/);
  t.listen("127.0.0.1", port);
  const { stdout } = await check.exit();
  assert(stdout.includes("\r\x1b[K\x1b[32mok\x1b[0m "), JSON.stringify(stdout));
  assertEquals(stdout.split("\n").length, 2);
  assertMatch((await onTerminal(`127.0.0.1:${port}`, "1").exit()).stdout, /^ok {4}127/);
});

test("passwords and tokens appear in no output, even if the peer repeats them", async (t) => {
  const mirror = t.listen().serve(async (socket) => {
    const request = (await readRequest(socket)).match(/token=\S+|(Basic|Bearer) \S+/g);
    await socket.end(`HTTP/1.1 200 OK\r\n\r\n${request}`);
  }).address;
  const [dead, echo] = [`127.0.0.1:${t.freePort()}`, t.echoServer().address];
  const targets = [
    `http://me:hunter2@${mirror}/?a=1&token=hunter3`,
    `http://${mirror}/?token=hun ter5é`,
    `ws://${dead}/?api_key=hunter2`,
    `postgres://me:hunter2@${echo}/app`,
    `postgres://me:hun/ter2#@x?@${dead}/app?password=hunter2`,
    `jdbc:mysql://${dead}/app?user=me&password=hunter2`,
    `redis://hunter2@${dead}`,
    `${dead},password=hunter2`,
    `nats://hunter2@${dead}`,
    `me:hunter2@tcp(${dead})/app`,
    "file:///missing?password=hunter2",
    `redis://:hun ter2@${dead}/0`,
  ];
  const flags = ["--wait", "500ms", "-v", "--expect", "never", "-H", "X-Auth: Bearer hunter4"];
  for (const format of [["--json"], ["--junit", t.path("report.xml")]]) {
    const { code, stdout, stderr } = await t.run(checkArgs([...targets, ...flags, ...format]));
    assertEquals([code, stdout.split("\n").length], [1, targets.length + 1], stderr);
    assertNotMatch(stdout + stderr, RegExp(`hun|ter2|${btoa("me:hunter2").slice(0, 12)}`));
  }
  assertNotMatch(Deno.readTextFileSync(t.path("report.xml")), /hun|ter2/);
});

test("bad input gets one line and exit status 2, with no password in it", async (t) => {
  const server = t.listen();
  let clients = 0;
  const { address } = server.serve(() => clients++);
  const cases: [string | string[], RegExp][] = [
    [[], /needs a target/],
    [[""], /a target is empty/],
    ["localhost", /port is missing/],
    ["localhost:1/health", /put http:\/\/ in front/],
    [":65536", /port/],
    [['["redis://:hunter2@localhost"'], /write a list in JSON/],
    [["localhost:1 localhost:2"], /each target as an argument/],
    ["localhost:1,localhost:2", /each target as an argument/],
    ["http+unix://localhost/health", /names no socket file/],
    ["htpp://localhost", /no check for htpp:\/\/; did you mean http/],
    ["aerospike://me:hunter2@localhost", /no check for aerospike:\/\/; HOST:PORT/],
    ["me:hunter2@localhost:1", /bad target '\*\*\*@localhost:1'/],
    [["host=localhost port=-1 password=hunter2"], /password=\*\*\*/],
    ["http://me:hunter2/x@localhost", /percent-encode the password/],
    ["postgres://me:hunter2@localhost:99999", /no valid HOST/],
    ["http://localhost:1,localhost:2/app", /each host as its own target/],
    ["postgres://localhost?sslmode=yes", /sslmode takes/],
    ["h2c://localhost/health", /a PING has no path/],
    ["dns://127.0.0.1", /needs a name/],
    ["dns://localhost -s 127.0.0.1", /-s has no effect on dns/],
    [`${address} --status 200`, /--status needs an http/],
    [`${address} -H a:b`, /-H needs an HTTP/],
    [`${address} --cert-days 3`, /needs a target that uses TLS/],
    [`${address} --concurrency 2`, /needs --count/],
    [`${address} --interval 1`, /needs --wait or --count/],
    [`${address} --closed --stable 1`, /cannot go with --closed/],
    [`${address} --wait 1 --stable 2`, /shorter than --wait/],
    [`${address} --wait soon`, /write a time/],
    [`${address} --expect (`, /not a regular expression \(unterminated group\)/],
    [`${address} --send \\xZ`, /two hex digits/],
    [`${address} --count 2 --max-loss 101`, /percentage/],
    [`${address}x10000 ${address}`, /at most 10000 targets/],
    [`${address} --junit ${t.path("missing/report.xml")}`, /cannot write --junit.*no such file/],
    [`${address} --`, /needs a command/],
    [`http://${address} --status 200-`, /write statuses/],
    [`http://${address} --method HEAD --expect x`, /HEAD gets none/],
    [`http://${address} --tls`, /--tls has no effect/],
    [`redis://${address} --send x`, /--send needs/],
    [`redis://${address} --query x`, /--query needs a PostgreSQL or MySQL target/],
    [`postgres://${address} --expect x`, /--expect needs .*, or --query/],
    [`mysql://${address} --query x`, /--query needs a user/],
    [`${address} --follow`, /--follow needs an http/],
    [`${address} --wait 0`, /or forever/],
    [`${address} --run-anyway`, /needs a command after --/],
    [`http://${address} --expect-json a!=1`, /write PATH=VALUE/],
    ["dns://localhost,localhost", /each host as its own target/],
    ["file:", /needs a path/],
  ];
  await Promise.all(cases.map(async ([words, message]) => {
    const { code, stdout, stderr } = await t.run(checkArgs(words));
    assertMatch(stderr, message);
    assertNotMatch(stderr, /hunter|\n./);
    assertEquals([code, stdout], [2, ""], stderr);
  }));
  assertEquals(clients, 0);
});

test("the command gets its arguments untouched, stdin, and the last word on the status", {
  needs: ["unix"],
}, async (t) => {
  const script = 'printf "[%s]" "$@"; cat; exit 42';
  const command = ["sh", "-c", script, "sh", "a b", "$HOME;", "", "--wait", "é"];
  const args = checkArgs([t.listen().address, "--", ...command]);
  const { code, stdout } = await t.run(args, { input: "input" });
  assertMatch(stdout, /^ok .*\n\[a b\]\[\$HOME;\]\[\]\[--wait\]\[é\]input$/);
  assertEquals(code, 42);
});

test("the command takes netrex's place, with its signals and none of its files", {
  needs: ["linux"],
}, async (t) => {
  // The first 32 signals only: libc keeps the next for itself.
  const script = `trap 'echo got USR1' USR1; trap 'exit 7' TERM
    grep -E 'Sig(Ign|Blk)' /proc/self/status | cut -c 17-; ls /proc/self/fd; echo "pid $$"
    while :; do sleep 0.05; done`;
  const direct = t.spawn(["sh", "-c", script]);
  const args = ["--quiet", "--wait", "30", t.udp().echo().address, "--", "sh", "-c", script];
  const check = t.netrex(checkArgs(args));
  const [[, expected], [, inherited, pid]] = await Promise.all(
    [direct, check].map((process) => process.prints(/^(.*)pid (\d+)\n/s)),
  );
  assertEquals([inherited, Number(pid)], [expected, check.pid]);
  check.kill("SIGUSR1");
  await check.prints(/got USR1/);
  check.kill("SIGTERM");
  assertEquals((await check.exit()).code, 7);
});

test("signals that were ignored, as under nohup, stay so for the command", {
  needs: ["unix"],
}, async (t) => {
  const command = "sh -c 'for name in HUP INT QUIT TERM; do kill -s $name $$; done; echo alive'";
  const check = `"$NETREX" check --quiet -w 30 ${t.listen().address} -- ${command}`;
  const { code, stdout } = await t.shell(`trap '' HUP INT QUIT TERM; exec ${check}`).exit();
  assertEquals([code, stdout], [0, "alive\n"]);
});

test("the command is not run after a failure, and one that cannot run says why", {
  needs: ["unix"],
}, async (t) => {
  const failed = await fails(t, `127.0.0.1:${t.freePort()} -- echo ran`, /^FAIL.*\n$/);
  assertMatch(failed.stderr, /not running 'echo'/);
  const { address } = t.listen();
  const missing = await t.run(checkArgs([address, "--", "echo ran"]));
  assertMatch(missing.stderr, /cannot run 'echo ran': no such file.*no shell is used/);
  const plain = await t.run(checkArgs([address, "--", t.file("plain", "")]));
  assertMatch(plain.stderr, /permission denied/);
  assertEquals([missing.code, plain.code], [127, 126]);

  // To the search of PATH, a folder of that name is like one that may not be entered.
  Deno.mkdirSync(t.path("absent"));
  const env = { PATH: `${t.path("")}:${Deno.env.get("PATH")}` };
  const codeOf = async (name: string) =>
    (await t.run(checkArgs([address, "--", name]), { env })).code;
  assertEquals([await codeOf("absent"), await codeOf("plain")], [127, 126]);
});
