// `netrex check` on plain sockets: waiting, asserting and repeating.
import { assert, assertEquals, assertMatch, assertNotMatch } from "@std/assert";
import {
  checkArgs,
  fails,
  greeter,
  passes,
  resultsOf,
  withEnoughTime,
} from "../../support/checks.ts";
import { Host } from "../../support/namespaces.ts";
import { test } from "../../support/scope.ts";
import { Server } from "../../support/sockets.ts";
import { pause, until } from "../../support/wait.ts";

test("each target gets a line with its verdict, cause, time and tries, in order", async (t) => {
  const [open, closed] = [t.listen().address, `127.0.0.1:${t.freePort()}`];
  const { stdout, stderr } = await fails(t, [closed, `TCP://${open}/\r`, "-w", "5"], /^FAIL/);
  const lines = stdout.split("\n");
  assertMatch(lines[0], RegExp(`^FAIL  ${closed} +connection refused \\([\\d.]+m?s, 1 try\\)$`));
  assertMatch(lines[1], RegExp(`^ok    ${open} +connected \\([\\d.]+m?s, 1 try\\)$`));
  assertEquals([lines.length, stderr], [3, ""]);
  await passes(t, open.split(":"));
});

test("a plain check makes the runtime load nothing more", async (t) => {
  const env = { DENO_LOG_LAZY_LOAD: "1" };
  assertEquals((await passes(t, t.listen().address, undefined, { env })).stderr, "");
});

test("a Unix socket passes, and a missing one says so", { needs: ["unix"] }, async (t) => {
  const path = t.path("socket");
  await fails(t, `unix:${path}`, /no such file/);
  t.own(new Server(Deno.listen({ transport: "unix", path }))).serve((socket) => socket.echo());
  await passes(t, `-U ${path} --send hi --expect ^hi$`, /matched/);
});

test("--wait passes once the port opens, and logs each cause once", async (t) => {
  const port = t.freePort();
  const check = t.netrex(checkArgs(`--wait 50s --interval 10ms 127.0.0.1:${port} --expect up`));
  await check.says(/connection refused/);
  let clients = 0;
  t.listen("127.0.0.1", port).serve(async (socket) => {
    await socket.end(++clients < 5 ? `starting, step ${clients}` : "up");
  });
  const { code, stdout, stderr } = await check.exit();
  assertEquals(code, 0);
  assert(Number(/(\d+) tries/.exec(stdout)![1]) >= 6, stdout);
  assertEquals(stderr.replaceAll(`Waiting for 127.0.0.1:${port}: `, "").split("\n"), [
    "connection refused",
    'expected /up/ and got "starting, step 1"',
    "",
  ]);
});

test("--wait fails at its deadline with the last real cause", async (t) => {
  await withEnoughTime(async (limit) => {
    const [result] = await resultsOf(t, `--wait ${limit} 127.0.0.1:${t.freePort()}`);
    assertEquals([result.ok, result.detail], [false, "connection refused"]);
    assert(
      result.elapsed_ms > limit * 900 && result.tries > 1 && result.tries <= limit * 11,
      JSON.stringify(result),
    );
  });
});

test("--wait ends on time against silence, a trickle and a flood", async (t) => {
  const endless = (piece: string, gap: number) =>
    t.listen().serve(async (socket) => {
      while (true) await socket.send(piece).then(() => pause(gap));
    }).address;
  const targets = [t.listen().address, endless(".", 20), endless("x".repeat(1 << 18), 0)];
  // Only --wait can end this within the test's own limit.
  await withEnoughTime(async (limit) => {
    const results = await resultsOf(t, ["--wait", limit, "-w", "1h", "--expect", "up", ...targets]);
    assertMatch(results[0].detail, /^timed out after .*expected \/up\/ and got nothing/);
    assertMatch(results[1].detail, /^expected \/up\/ and got "\.+"/);
    assertMatch(results[2].detail, /^expected \/up\/ and got "x{120}\.\.\."/);
  });
  await fails(t, [targets[2], "--expect", "up"], /only the first 1 MiB is read/);
});

test("a pattern that backtracks without end fails instead of hanging", async (t) => {
  const { address } = greeter(t, "a".repeat(200));
  await fails(t, [address, "--expect", "^(a+)+b"], /--expect takes too long/);
});

test("a reply that is split across reads matches, even inside a character", async (t) => {
  const { address } = t.listen().serve(async (socket) => {
    for (const byte of new TextEncoder().encode("état: prêt\r\n")) {
      await socket.send(Uint8Array.of(byte)).then(() => pause(5));
    }
  });
  await passes(t, [address, "--expect", "(?i)^ÉTAT: pr.t$"]);
});

test("--send and --expect take escapes for any byte", async (t) => {
  const server = t.listen();
  const check = passes(t, [server.address, "--send", String.raw`a\r\n\x00\xff\\n\"é`]);
  const socket = await server.accept();
  assertEquals([...await socket.readAll()], [97, 13, 10, 0, 255, 92, 110, 92, 34, 0xc3, 0xa9]);
  await check;
  const binary = greeter(t, Uint8Array.of(0xff, 0x80, 0x00, 0xc3, 0xa9));
  await passes(t, [binary.address, "--expect", String.raw`^\xff\x80\x00é`]);
});

test("a wrong reply on a connection that stays open does not hold up the next try", async (t) => {
  let clients = 0;
  const { address } = t.listen().serve((socket) => socket.send(++clients < 4 ? "wait" : "ready"));
  await passes(t, `--wait 1h -w 1h --expect ready ${address}`);
  let requests = 0;
  const web = t.listen().serve((socket) =>
    socket.send(`HTTP/1.1 200 OK\r\n\r\n${++requests < 4 ? "wait" : "ready"}`)
  );
  await passes(t, `--wait 1h -w 1h --expect ready http://${web.address}`);
});

test("a reply that takes longer than the interval still gets to finish", async (t) => {
  const { address } = t.listen().serve(async (socket) => {
    await socket.send("rea");
    await pause(500);
    await socket.send("dy");
  });
  await passes(t, `--wait 1h -w 1h --interval 20ms --expect ready ${address}`);
});

test("a dead, a silent and an answering UDP port get three verdicts", async (t) => {
  const [dead, silent] = [`udp://127.0.0.1:${t.freePort()}`, t.udp().address];
  const answering = t.udp().echo().address;
  await fails(t, `${dead} --send hi`, /closed \(port unreachable\)/);
  await passes(t, `${answering} --send hi`, /answered "hi"/);
  await passes(t, answering);
  await withEnoughTime(async (limit) => {
    const failsInTime = (words: string, line: RegExp) => fails(t, `${words} -w ${limit}`, line);
    await Promise.all([
      failsInTime(`${silent} --send hi`, RegExp(`no answer in ${limit}s`)),
      failsInTime(`${silent} --closed`, /cannot tell if it is down: no answer/),
      failsInTime(`${answering} --send hi --expect bye`, /expected \/bye\/ and got "hi"/),
    ]);
  });
  await passes(t, `${dead} --closed`, /down: closed/);
});

test("--wait asks a silent UDP port again without waiting out the try", async (t) => {
  const server = t.udp();
  const check = passes(t, `--wait 1h -w 1h --send hi ${server.address}`);
  for (let lost = 0; lost < 3; lost++) await server.receive();
  server.echo();
  await check;
});

test("a port that accepts and closes passes only a plain check until it serves", async (t) => {
  let serving = false;
  const { address } = t.listen().serve((socket) => serving ? socket.echo() : socket.close());
  await passes(t, address);
  assertEquals((await t.run(`-z ${address}`)).code, 0);
  const waiters = ["--stable 2s", "--send hi --expect hi"]
    .map((flags) => t.netrex(checkArgs(`--wait 50s ${flags} ${address}`)));
  for (const waiter of waiters) await waiter.says(/Waiting for .*(closed|reset)/);
  assertEquals(waiters.map(({ status }) => status), [undefined, undefined]);
  serving = true;
  assertMatch((await waiters[0].exit()).stdout, /^ok .*stayed open 2s/);
  assertMatch((await waiters[1].exit()).stdout, /^ok .*matched/);
});

test("--stable is not part of -w or of the latency", async (t) => {
  await withEnoughTime(async (limit) => {
    await passes(
      t,
      `--stable ${limit + 0.2} -w ${limit} --max-latency ${limit} ${t.listen().address}`,
    );
  });
});

test("--wait follows a name that begins to resolve, and names one that never does", {
  needs: ["root", "ip"],
}, async (t) => {
  const host = new Host(t);
  host.hosts("");
  await t.start("-L 127.0.0.1:7000 -i echo", { host });
  const check = t.netrex(checkArgs("--wait 50s late.test:7000 dns://late.test"), { host });
  await check.says(/name not found/, 2);
  host.hosts("127.0.0.1 late.test");
  assertMatch((await check.exit()).stdout, /^ok .*connected.*\nok .*resolves to 127\.0\.0\.1/);
  const never = /^FAIL.*name not found.*\nFAIL.*name not found/;
  await withEnoughTime(async (limit) => {
    await fails(t, `--wait ${limit} never.test:7000 dns://never.test`, never, { host });
  });
  await passes(t, "dns://late.test --expect ^127", undefined, { host });
  await fails(t, "dns://late.test --expect ^10", /got "127.0.0.1"/, { host });
  await fails(t, "dns://late.test -6", /has no IPv6 address/, { host });
});

test("--wait gets through a firewall that opens, without the kernel's next SYN", {
  needs: ["root", "ip", "nft", "ss"],
}, async (t) => {
  const host = new Host(t);
  const run = async (...argv: string[]) => {
    const { code, stdout, stderr } = await t.spawn(argv, { host }).exit();
    assertEquals(code, 0, stderr);
    return stdout;
  };
  const dialling = async () =>
    (await run("ss", "-Htn", "state", "syn-sent")).match(/(?<=:)(?!7000\b)\d+/g) ?? [];
  await t.start("-L 127.0.0.1:7000 -i echo", { host });
  const chain = "chain gate { type filter hook input priority 0; tcp dport 7000 drop; }";
  await run("nft", `table ip wall { ${chain}; }`);
  const check = t.netrex(checkArgs("--wait 1h -w 1h --send hi --expect hi 127.0.0.1:7000"), {
    host,
  });
  const sightings: string[] = [];
  await until("several connections have been tried", async () => {
    const ports = await dialling();
    // One listing can catch both a socket and the one that replaces it.
    assert(ports.length <= 3, `${ports}`);
    sightings.push(...ports);
    return new Set(sightings).size > 4;
  });
  // Those seen so far stay shut out, the first among them.
  const seen = `tcp sport { ${[...new Set(sightings)]} } drop`;
  await run("nft", `flush chain ip wall gate; add rule ip wall gate ${seen}`);
  const { stdout, stderr } = await check.exit();
  assertMatch(stdout, /^ok .*matched.*, 1 try\)/);
  assertEquals(stderr, "");
});

test("--closed passes once the target goes down", async (t) => {
  const server = t.listen();
  const check = t.netrex(checkArgs(`--closed --wait 50s ${server.address}`));
  await check.says(/still up: connected/);
  server.close();
  const { code, stdout } = await check.exit();
  assertMatch(stdout, /^ok .* down: /);
  assertEquals(code, 0);
});

test("--closed does not take a failure of this host's for a closed port", async (t) => {
  const [target, taken] = [`127.0.0.1:${t.freePort()}`, t.listen().port];
  await fails(t, `--closed ${target} -x 127.0.0.1:${t.freePort()}`, /cannot tell.*the proxy/);
  await fails(t, `--closed ${target} -p ${taken}`, /cannot tell.*address already in use/);
});

test("--closed does not take a server that answered for one that is down", async (t) => {
  const packed = "HTTP/1.1 200 OK\r\nContent-Encoding: compress\r\n\r\n";
  const results = await resultsOf(t, [
    ...["--closed", "--expect", "^(a+)+b"],
    greeter(t, "a".repeat(200)).address,
    `http://${greeter(t, packed).address}`,
    `postgres://${greeter(t, "N").address}?sslmode=require`,
    `postgres://${greeter(t, "SSH-2.0").address}?sslmode=require`,
    `mysql://${greeter(t, "\x01\0\0\0?").address}`,
    `redis://${greeter(t, "+OK POP3 ready\r\n").address}`,
  ]);
  assertEquals(results.length, 6);
  for (const { detail } of results) assertMatch(detail, /^cannot tell if it is down/);
});

test("--closed does not pass because --wait ran out before a slow answer", async (t) => {
  let clients = 0;
  const { address } = t.listen().serve((socket) => ++clients === 1 && socket.send("up"));
  await withEnoughTime(async (limit) => {
    clients = 0;
    await fails(t, `--closed --wait ${limit + 0.5} --expect up ${address}`, /still up: matched/);
  });
});

test("--any passes with the first target, and does not wait for the rest", async (t) => {
  const [silent, dead] = [t.listen().address, `127.0.0.1:${t.freePort()}`];
  const targets = `${silent} ${dead} ${greeter(t, "up").address}`;
  await passes(t, `--any --wait 1h -w 1h --expect up ${targets}`, /^skip .*\nskip .*\nok /);
  await fails(t, `--any ${dead} ${dead}`, /^FAIL.*\nFAIL/);
});

test("--max-latency fails a slow answer", async (t) => {
  const { address } = t.listen().serve((socket) => pause(200).then(() => socket.send("up")));
  await fails(t, `${address} --expect up --max-latency 100ms`, /took .*, over the limit of 100ms/);
});

test("the source flags apply", { needs: ["linux"] }, async (t) => {
  const [server, port] = [t.listen(), t.freePort()];
  const check = passes(t, `${server.address} -s 127.0.0.7 -p ${port} --expect up`);
  const socket = await server.accept();
  assertEquals([socket.remote.hostname, socket.remote.port], ["127.0.0.7", port]);
  await socket.send("up");
  await check;
});

test("--count reports loss and percentiles, and --max-loss decides", async (t) => {
  let clients = 0;
  const { address } = t.listen().serve(async (socket) => {
    const number = ++clients % 20;
    if (number === 1) await pause(150);
    await socket.end(number % 10 === 0 ? "busy" : "up");
  });
  const [result] = await resultsOf(t, `${address} --expect up --count 20 --max-loss 10%`);
  assertEquals([result.ok, result.tries, result.passed, result.loss_percent], [true, 20, 18, 10]);
  const spread = ["min", "p50", "p95", "p99", "max"].map((name) => result[`${name}_ms`]);
  assertEquals(spread, spread.toSorted((a, b) => a - b));
  assert(result.min_ms > 0 && result.max_ms >= 140);
  const line = /18 of 20 passed, 10% loss, min\/p50\/p95\/p99\/max .*last failure: .*"busy"/;
  await fails(t, `${address} --expect up --count 20 --max-loss 9.9`, line);
});

test("--concurrency keeps just that many tries going", async (t) => {
  const server = t.listen();
  const check = passes(t, `${server.address} --expect up --count 12 --concurrency 4`, /12 of 12/);
  const waiting: { send(text: string): unknown }[] = [];
  server.serve((socket) => waiting.push(socket));
  for (let round = 0; round < 3; round++) {
    await until("four tries are waiting", () => waiting.length >= 4);
    assertEquals(waiting.length, 4);
    for (const socket of waiting.splice(0)) socket.send("up");
  }
  await check;
});

test("a signal ends --count with a summary, and no socket is left between tries", {
  needs: ["linux"],
}, async (t) => {
  const { address } = t.echoServer();
  const check = t.netrex(checkArgs(`${address} --count 100000 --interval 5ms -v`));
  await check.says(/^Try 1 of/);
  const baseline = check.baseline();
  await check.says(/^Try 100 of/);
  await check.returnsTo(baseline);
  check.kill("SIGINT");
  const { code, stdout } = await check.exit();
  assertMatch(stdout, /(\d+) of \1 passed, 0% loss/);
  assertEquals(code, 130);
});

test("1,000 targets pass within a limit of 64 open files", { needs: ["unix"] }, async (t) => {
  const { address } = t.listen().serve((socket) => socket.send("up").then(() => socket.close()));
  const script = `ulimit -n 64; exec "$NETREX" check -w 30 --expect up ${address}x1000`;
  const { code, stdout } = await t.shell(script).exit();
  assertNotMatch(stdout, /FAIL/);
  assertEquals([code, stdout.match(/^ok /gm)?.length], [0, 1000]);
});
