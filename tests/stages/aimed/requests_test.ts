// Aimed faults, with the test playing both the client and the server.
import { assert, assertEquals, assertMatch, assertThrows } from "@std/assert";
import { concat } from "@std/bytes/concat";
import { localEndpoint } from "../../../lib/base/endpoint.ts";
import { between, seededRandom } from "../../../lib/base/random.ts";
import { nextTurn } from "../../../lib/base/time.ts";
import { parseFault } from "../../../lib/stages/fault.ts";
import { FaultSet } from "../../../lib/stages/faults.ts";
import { controlledForward, DEFAULT, silence } from "../../support/control.ts";
import { bytesOf, textOf } from "../../support/data.ts";
import { test } from "../../support/scope.ts";

const FAULTS = `${DEFAULT}/faults`;
const get = (path) => `GET ${path} HTTP/1.1\r\nHost: h\r\n\r\n`;
const post = (path, body) =>
  `POST ${path} HTTP/1.1\r\nContent-Length: ${body.length}\r\n\r\n${body}`;
const ok = (body) => `HTTP/1.1 200 OK\r\nContent-Length: ${body.length}\r\n\r\n${body}`;
const BUSY = "HTTP/1.1 503 Service Unavailable\r\nContent-Type: text/plain\r\n" +
  "Content-Length: 43\r\nConnection: keep-alive\r\n\r\n503 Service Unavailable, by netrex --fault\n";

/** A forward on which `under` runs each check with a new connection and only these faults. */
async function aimedForward(t) {
  const forward = await controlledForward(t);
  async function under(faults, check) {
    await forward.call("POST", FAULTS, faults.map((fault) => ({ fault })));
    await check(...await forward.open());
    await forward.call("DELETE", FAULTS);
  }
  return { ...forward, under };
}

Deno.test("an aimed fault is read with its pattern last, and mistakes are named", () => {
  const fault = parseFault("reset, times=2,match=(?i)^a,b=c{1,2}", "--fault");
  assertEquals([fault.scope, fault.times, fault.match], ["up", 2, /^a,b=c{1,2}/i]);
  assertMatch(parseFault("delay=100", "--fault").warning, /in seconds; write 100s or 100ms/);
  assertEquals(parseFault("delay=100ms", "--fault").warning, undefined);
  const mistakes = {
    "reset,match=COMMIT,times=1": "match= comes last",
    "reset,match=(": "not a regular expression: unterminated group",
    "reset,match=": "needs a regular expression",
    "refuse,match=x": "takes no match=",
    "status=99": "from 200 to 599",
    "status": "as in status=503",
    "hang,times=0": "of 1 or more",
    "loss=0.1": "loss is called drop",
  };
  for (const [text, cause] of Object.entries(mistakes)) {
    assertThrows(() => parseFault(text, "--fault"), Error, cause);
  }
});

test("status answers in the order of the requests, and the connection goes on", async (t) => {
  const { under } = await aimedForward(t);
  await under(["status=503,skip=1,times=2,match=^POST /b"], async (client, server) => {
    const [b, c] = [post("/b", "body"), get("/c")];
    await client.send(b + b + b + c + b);
    await server.expect(b + c + b);
    const { next } = await silence(client);
    await server.send("H");
    await server.send(ok("1").slice(1) + ok("2") + ok("3"));
    const all = ok("1") + BUSY + BUSY + ok("2") + ok("3");
    await client.expect(all.slice((await next).length));
  });
  await under(["status=503"], async (client, server) => {
    await client.send("PUT / HTTP/1.1\r\nExpect: 100-continue\r\nContent-Length: 2\r\n\r\n");
    await client.expect("HTTP/1.1 100 Continue\r\n\r\n");
    await client.send("hi");
    await client.expect(BUSY);
    await client.send("HEAD / HTTP/1.0\r\n\r\n");
    assertEquals(await client.text(), BUSY.replace("keep-alive", "close").replace(/503 .*\n$/, ""));
    assertEquals(await server.text(), "");
  });
  await under(["down:status=503,times=1"], async (client, server) => {
    await client.send(get("/a") + get("/b"));
    await server.expect(get("/a") + get("/b"));
    await server.send(ok("a") + ok("b"));
    await client.expect(BUSY + ok("b"));
  });
  await under(
    ["status=429,retry-after=90s,times=1", "status=503", "delay=50ms,match=/"],
    async (client, server) => {
      const started = performance.now();
      await client.end(get("/") + get("/"));
      assertEquals(await server.text(), "");
      await server.end();
      const text = await client.text();
      assertMatch(text, /^HTTP\/1.1 429 Too Many Requests\r\n[^]*\r\nRetry-After: 90\r\n/);
      assert(text.endsWith(`\n${BUSY}`) && performance.now() - started >= 50);
    },
  );
});

test("up strikes before the server has a byte, and down strikes only that reply", {
  needs: ["linux"],
}, async (t) => {
  const { under, call } = await aimedForward(t);
  await under(["reset,match=/b"], async (client, server) => {
    await client.send(get("/a") + "GET /");
    await server.expect(get("/a"));
    await client.send("b HTTP/1.1\r\n\r\n");
    assertEquals(await server.drain(), { bytes: new Uint8Array(), reset: true });
  });
  await under(["down:close=5B,match=/b"], async (client, server) => {
    await client.send(get("/a") + get("/b"));
    await server.expect(get("/a") + get("/b"));
    await server.send(ok("first") + ok("second"));
    assertEquals(await client.text(), `${ok("first")}HTTP/`);
  });
  await under(["hang,match=/b"], async (client, server) => {
    await client.send(get("/a") + get("/b") + get("/c"));
    await server.expect(get("/a"));
    const { next } = await silence(server);
    await call("DELETE", FAULTS);
    await server.expect((get("/b") + get("/c")).slice((await next).length));
  });
  await under(["close=50ms,match=/b"], async (client, server) => {
    await client.send(get("/a"));
    await server.expect(get("/a"));
    const { next } = await silence(client);
    await client.send(get("/b"));
    assertEquals([await server.text(), await next], [get("/b"), null]);
  });
});

test("in any other protocol a turn is a request, even on a connection that was open", async (t) => {
  const { open, call } = await aimedForward(t);
  const [client, server] = await open();
  await call("POST", FAULTS, { fault: "down:close=2B,match=^quit" });
  // The second could be the start of an HTTP request, and must not be held for ever.
  for (const [word, reply] of [["hello", "hi"], ["GE", "what?"], ["quit\n", "bye"]]) {
    await client.send(word);
    await server.expect(word);
    await server.send(reply);
    if (reply !== "bye") await client.expect(reply);
  }
  assertEquals(await client.text(), "by");
});

test("a datagram is a request, and a delayed one is overtaken", async (t) => {
  const [target, client] = [t.udp().echo(), t.udp()];
  const faults = "--fault drop=1,times=1,match=^lost --fault delay=1h,match=^late";
  const [, port] = await t.start(`forward udp://127.0.0.1:0 ${target.address} ${faults}`);
  for (const text of ["lost 1", "late", "lost 2", "other"]) await client.send(text, port);
  assertEquals([(await client.receive()).text, (await client.receive()).text], ["lost 2", "other"]);
});

test("without a match, skip and times count connections", { needs: ["linux"] }, async (t) => {
  const faults = "--fault refuse,times=1 --fault down:close,skip=1,times=2";
  const [, port] = await t.start(`forward 127.0.0.1:0 ${t.echoServer().address} ${faults}`);
  const outcomes = [];
  while (outcomes.length < 5) {
    const socket = await t.connect(port).catch(() => undefined);
    await socket?.end("x").catch(() => {});
    outcomes.push(await socket?.text().catch(() => "") ?? "");
  }
  assertEquals(outcomes, ["", "x", "", "", "x"]);
});

const LOSSLESS = [
  ...["delay=1h", "delay=0ms..2ms", "rate=1B/s", "hang", "hang=20B", "hang=0s", "slice=30..90"],
  ...["reset=9B,wait=1h", "close=1GB", "close-delay=1h"],
];

async function churn(seed) {
  const random = seededRandom(seed);
  const oneOf = (items) => items[between(random, 0, items.length - 1)];
  const dawdle = async () => {
    for (let turns = between(random, 0, 2); turns > 0; turns--) await nextTurn();
  };
  const bodies = Array.from({ length: 12 }, (_, at) => `${at}`.repeat(between(random, 0, 60)));
  const texts = [bodies.map((body) => post(oneOf(["/a", "/b"]), body)), bodies.map(ok)]
    .map((messages) => messages.join(""));
  const sender = (text) => {
    const bytes = bytesOf(text);
    const readable = ReadableStream.from(async function* () {
      for (let at = 0; at < bytes.length;) {
        await dawdle();
        yield bytes.slice(at, at += between(random, 1, 150));
      }
    }());
    return localEndpoint("end", { readable });
  };
  const set = new FaultSet([], seed);
  const ends = set.injectPair(sender(texts[0]), sender(texts[1]));
  const got = ends.map((end) => Array.fromAsync(end.readable));
  const placed = [];
  for (let step = 0; step < 25; step++) {
    const text = `${oneOf(["up:", "down:"])}${oneOf(LOSSLESS)}${
      oneOf([",match=/a", ",match=.", ""])
    }`;
    if (random() < 0.55 || placed.length === 0) placed.push(set.add(parseFault(text, "fault")));
    else if (random() < 0.4) placed.push(set.add(parseFault(text, "fault"), placed.shift()));
    else set.remove(placed.shift());
    await dawdle();
  }
  placed.forEach((each) => set.remove(each));
  assertEquals(
    (await Promise.all(got)).map((chunks) => textOf(concat(chunks))),
    texts,
    `seed ${seed}`,
  );
  ends.forEach((end) => end.close());
}

test("no change of aimed faults loses, repeats or reorders a byte", async () => {
  const seeds = Deno.env.get("NETREX_SLOW") ? 2_000 : 200;
  for (let first = 0; first < seeds; first += 8) {
    await Promise.all(Array.from({ length: 8 }, (_, at) => churn(first + at)));
  }
});

test("strikes are listed, and what never struck or cannot be followed is warned of", async (t) => {
  const { netrex, open, call, controlPort } = await controlledForward(
    t,
    "--fault reset,match=^NEVER",
  );
  const fault = (words) => t.run(`fault ${words} --control ${controlPort}`);
  assertMatch((await fault("add status=503,times=2 delay=100,match=^NEVER")).stderr, /in seconds/);
  const [client, server] = await open();
  await client.send(get("/").repeat(3));
  await Promise.all([client.expect(BUSY + BUSY), server.expect(get("/"))]);
  assertEquals((await call("GET", FAULTS)).map(({ strikes }) => strikes), [0, 2, 0]);
  assertMatch((await fault("list")).stdout, /status=503,times=2\n {4}struck 2 times\n {2}delay: /);

  for (const [near, far] of [await open(), await open()]) {
    await near.send("\x16\x03\x01\0\x10\x01hello");
    await far.expect("\x16\x03\x01\0\x10\x01hello");
  }
  await call("POST", "/api/forwards", { name: "other", listen: 0, target: 1, faults: ["hang"] });
  assertEquals((await fault("clear --all")).stdout.match(/default|other/g), ["default", "other"]);
  await fault("add hang,match=^LAST --forward other");
  netrex.kill("SIGINT");
  const { stderr } = await netrex.exit();
  assertEquals(stderr.match(/encrypted with TLS/g).length, 1);
  assertEquals(stderr.match(/the fault .* never struck/g), [
    "the fault 'hang,match=^LAST' never struck",
  ]);
});

test("a fault can be aimed where netrex is itself the client", async (t) => {
  const server = t.listen();
  const netrex = t.netrex(`${server.address} --fault status=503,match=/a`);
  await netrex.end(get("/a") + get("/b"));
  const far = await server.accept();
  assertEquals(await far.text(), get("/b"));
  await far.end(ok("b"));
  assertEquals((await netrex.exit()).stdout, BUSY + ok("b"));
});
