import { assert, assertEquals, assertMatch, assertRejects } from "@std/assert";
import { certificate } from "../support/certificates.ts";
import { controlledForward, DEFAULT, portOf, silence, startControl } from "../support/control.ts";
import { textOf } from "../support/data.ts";
import { test } from "../support/scope.ts";
import { pause, until } from "../support/wait.ts";

const FAULTS = `${DEFAULT}/faults`;

test("a fault is on an open connection when its request returns, and lets go when removed", async (t) => {
  const { open, call } = await controlledForward(t);
  const [client, server] = await open();
  for (const fault of ["down:delay=1h", "down:hang=0B", "down:rate=1B/s"]) {
    const { name } = await call("POST", FAULTS, { fault });
    await server.send("h");
    const { next } = await silence(client);
    await client.send("up");
    await server.expect("up");
    await call("DELETE", `${FAULTS}/${name}`);
    assertEquals(textOf(await next), "h");
  }
});

test("what a changed fault held meets its new settings, and the end follows", async (t) => {
  const { open, call } = await controlledForward(t, "--fault up:delay=1h");
  const [client, server] = await open();
  await client.end("question");
  const { next } = await silence(server);
  await call("PUT", `${FAULTS}/delay`, { fault: "up:delay=10ms" });
  assertEquals(textOf(await next) + await server.text(), "question");
  await server.end("answer");
  assertEquals(await client.text(), "answer");
});

test("a timed fault strikes a connection that is idle", { needs: ["linux"] }, async (t) => {
  const { open, call } = await controlledForward(t);
  for (const [fault, reset] of [["reset=0s", true], ["close=20ms", false]]) {
    const ends = await open();
    await call("POST", FAULTS, { fault });
    for (const end of ends) assertEquals((await end.drain()).reset, reset, fault);
    await call("DELETE", FAULTS);
  }
});

test("removing connect-delay lets in the clients that were waiting", async (t) => {
  const { server, port, call, netrex } = await controlledForward(t, "--fault connect-delay=1h");
  await (await t.connect(port)).end("early");
  await netrex.says(/Accepted/);
  await call("PUT", `${FAULTS}/connect-delay`, { fault: "connect-delay=2h" });
  const accepted = server.accept();
  assertEquals(await Promise.race([accepted, pause(150)]), undefined);
  await call("DELETE", FAULTS);
  assertEquals(await (await accepted).text(), "early");
});

test(
  "down closes the port and its connections, and up has the same port",
  { needs: ["linux"] },
  async (t) => {
    const { open, call, port, netrex } = await controlledForward(t);
    const baseline = netrex.baseline();
    for (let round = 0; round < 20; round++) {
      const ends = await open();
      await call("PATCH", DEFAULT, { enabled: false });
      await assertRejects(() => t.connect(port), Deno.errors.ConnectionRefused);
      for (const end of ends) assertEquals(await end.text(), "");
      assertEquals(portOf((await call("PATCH", DEFAULT, { enabled: true })).listen), port);
    }
    await netrex.returnsTo(baseline);
  },
);

test(
  "a transfer that is taken down or cut does not look complete",
  { needs: ["linux"] },
  async (t) => {
    const { open, call, request } = await controlledForward(t);
    const [[doomed, itsServer], [client, server]] = [await open(), await open()];
    const listed = await call("GET", `${DEFAULT}/connections`);
    const { id } = listed.find((each) => portOf(each.client) === doomed.localPort);
    await call("DELETE", `${DEFAULT}/connections/${id}`);
    assertEquals([(await doomed.drain()).reset, (await itsServer.drain()).reset], [true, true]);
    assertEquals((await request("DELETE", `${DEFAULT}/connections/${id}`)).status, 404);

    await call("POST", FAULTS, { fault: "delay=1h" });
    await server.send("held");
    await until("it is read", async () => /downstream.* 4$/m.test(await call("GET", "/metrics")));
    await call("PATCH", DEFAULT, { enabled: false });
    assertEquals(await client.drain(), { bytes: new Uint8Array(), reset: true });
  },
);

test(
  "one process runs forwards of several transports",
  { needs: ["unix", "openssl"] },
  async (t) => {
    const [{ cert, key }, echo, udp] = [certificate(t), t.echoServer().address, t.udp().echo()];
    const { call } = await startControl(t, `--cert ${cert} --key ${key}`);
    const listens = [
      `unix:${t.path("s")}`,
      "tls://127.0.0.1:0",
      "ws://127.0.0.1:0",
      "udp://127.0.0.1:0",
    ];
    await Promise.all(listens.map(async (listen, at) => {
      const target = listen.startsWith("udp") ? udp.address : echo;
      const path = `/api/forwards/n${at}`;
      const made = await call("POST", "/api/forwards", { name: `n${at}`, listen, target });
      const client = t.netrex(`${made.listen} ${listen.startsWith("tls") ? "--insecure" : ""}`);
      await client.write("a");
      await client.prints(/^a$/);
      await call("POST", `${path}/faults`, { fault: "down:dup=1" });
      await client.write("b");
      await client.prints(/^abb$/);
      for (const enabled of [false, true]) await call("PATCH", path, { enabled });
      const again = t.netrex(`${made.listen} ${listen.startsWith("tls") ? "--insecure" : ""}`);
      await again.write("c");
      await again.prints(/^cc$/);
    }));
  },
);

test("a config may be native or toxiproxy's, however it was saved", async (t) => {
  const { address } = t.echoServer();
  const listen = "127.0.0.1:0";
  const native = { forwards: [{ name: "é", listen, target: [address], faults: ["up:dup=1"] }] };
  const theirs = [{ name: "a", listen, upstream: address, enabled: true, remark: 1 }];
  const utf16 = (text) =>
    new Uint8Array(Uint16Array.from(`\ufeff${text}`, (c) => c.charCodeAt(0)).buffer);
  for (const [config, reply] of [[native, "xx"], [theirs, "x"]]) {
    const text = JSON.stringify(config, null, 2).replaceAll("\n", "\r\n");
    const [, port] = await t.start(`forward --config ${t.file("config", utf16(text))}`);
    const client = await t.connect(port);
    await client.end("x");
    assertEquals(await client.text(), reply);
  }
});

test("a bare port in a config may be a number", async (t) => {
  const forwards = [{ name: "a", listen: 0, target: t.echoServer().port }];
  const [, port] = await t.start(`forward --config ${t.file("c", JSON.stringify({ forwards }))}`);
  const client = await t.connect(port);
  await client.end("x");
  assertEquals(await client.text(), "x");
});

test("a bad config or flag is refused in one line, with nothing opened", async (t) => {
  const good = { name: "a", listen: "0", target: "1" };
  const config = (...forwards) => JSON.stringify({ forwards });
  const files = [
    ['{\n"secret-text",}', /is not valid JSON, at line 2/],
    [config(good, { ...good, name: "b", taget: "1" }), /item 2: .*'taget'; did you mean target/],
    [config(good, { ...good, name: "b", faults: ["delay=x"] }), /item 2: bad value 'x'/],
    [config(good, { ...good, name: "b", target: "host" }), /b: .*port is missing/],
    [config({ ...good, target: "cache:6379,password=secret" }), /a: bad address '\*\*\*'/],
    [config(good, good), /'a' is given twice/],
    ['[{"name": "a"}]', /missing required field: upstream/],
    ["[]", /no forward that is enabled/],
  ].map(([text, cause], at) => [`--config ${t.file(`${at}`, text)}`, cause]);
  const flags = [
    ["--control 0 8080", /needs LISTEN and TARGET/],
    ["--control udp://0", /not udp/],
    ["--control 0.0.0.0:0", /needs a token/],
    ["0 1 --control-open", /needs --control/],
  ];
  for (const [args, cause] of [...files, ...flags]) {
    const { code, stderr } = await t.run(`forward ${args}`);
    assertEquals(
      [code, stderr.split("\n").length, stderr.includes("secret")],
      [2, 2, false],
      stderr,
    );
    assertMatch(stderr, cause);
  }
});

test("bad input gets a 4xx that names the cause, and changes nothing", async (t) => {
  const { open, request, call, server, port } = await controlledForward(t, "--fault drop=0");
  const [client, far] = await open();
  const before = await call("GET", "/api/forwards");
  const [free, upstream] = [`127.0.0.1:${t.freePort()}`, server.address];
  const fresh = { name: "fresh", listen: free, upstream };
  const busy = { name: "busy", listen: server.address, upstream: "127.0.0.1:1" };
  const cases = [
    ["POST", FAULTS, "{", 400, /not valid JSON/],
    ["POST", FAULTS, ["delay=1s", "delay=fast"], 400, /'fast'/],
    ["POST", FAULTS, { name: "drop", fault: "delay=1s" }, 409, /already exists/],
    ["POST", FAULTS, Array(64).fill("delay=1s"), 409, /at most 64 faults/],
    ["POST", FAULTS, { name: "a\nb", fault: "delay=1s" }, 400, /control character/],
    ["PUT", `${FAULTS}/drop`, { fault: 3 }, 400, /must be a string/],
    ["DELETE", `${FAULTS}/none`, undefined, 404, /no fault 'none'/],
    ["PATCH", DEFAULT, { enabled: "no" }, 400, /true or false/],
    ["PATCH", DEFAULT, { enabled: false, inspect: 1 }, 400, /true or false/],
    ["PATCH", DEFAULT, { target: `127.0.0.1:${port}` }, 400, /listener itself/],
    ["PATCH", DEFAULT, { listen: server.address, target: "1" }, 409, /already in use/],
    ["PATCH", DEFAULT, { target: "tcp://me:hunter2@host:1" }, 400, /^(?!.*hunter2).*password/],
    ["PATCH", DEFAULT, { target: "cache:1,password=hunter2" }, 400, /bad address '\*\*\*'/],
    ["POST", "/populate", [fresh, { name: "b" }], 400, /item 2: missing required field: upstream/],
    ["POST", "/populate", [fresh, { ...fresh, name: "default", listen: "0" }, busy], 409, /in use/],
    ["POST", "/populate", Array(1025).fill(fresh), 400, /limit of 1024/],
    ["POST", "/populate", " ".repeat(2 ** 20 + 1), 413, /1 MiB/],
    ["PUT", "/proxies", "", 405, /GET, POST/],
    ["GET", "/proxies/%E0", undefined, 400, /percent/],
    ["GET", "/proxies/__proto__", undefined, 404, /proxy not found/],
    ["GET", "/nothing", undefined, 404, /no such path/],
  ];
  for (const [method, path, body, status, cause] of cases) {
    const reply = await request(method, path, body);
    assertEquals([reply.status, reply.body.status], [status, status], reply.body.error);
    assertMatch(reply.body.error, cause);
    assertEquals(await call("GET", "/api/forwards"), before, reply.body.error);
  }
  await assertRejects(() => t.connect(portOf(free)), Deno.errors.ConnectionRefused);
  await client.send("still open");
  await far.expect("still open");
  await open();
});

test("no value in any field of any request is an internal error", async (t) => {
  const { request } = await controlledForward(t);
  const values = [null, true, -1, 1e308, "", " ", "..", "\ud800", "__proto__", [], [[]], {}, {
    a: 1,
  }];
  const bodies = {
    "/proxies": { name: "p", listen: "127.0.0.1:0", upstream: "127.0.0.1:1", enabled: false },
    "/proxies/default/toxics": {
      name: "t",
      type: "latency",
      stream: "upstream",
      toxicity: 1,
      attributes: {},
    },
    "/api/forwards": { name: "f", listen: "0", target: "1", enabled: false, faults: [] },
    [FAULTS]: { name: "n", fault: "delay=1s" },
  };
  for (const [path, body] of Object.entries(bodies)) {
    const changed = Object.keys(body).flatMap((key) =>
      values.map((value) => ({ ...body, [key]: value }))
    );
    for (const each of [...values, ...changed].map((value) => JSON.stringify(value))) {
      assert((await request("POST", path, each)).status < 500, `${path} ${each}`);
    }
  }
});

test(
  "SIGTERM closes the ports, and a fault can still be lifted to drain",
  { needs: ["unix"] },
  async (t) => {
    const { open, call, netrex } = await controlledForward(t, "--fault delay=1h --drain 1m");
    const [client, server] = await open();
    await Promise.all([client.end("a"), server.end("b")]);
    netrex.kill("SIGTERM");
    await until("it is down", async () => !(await call("GET", DEFAULT)).enabled);
    // It may exit before it has answered.
    await call("DELETE", FAULTS).catch(() => {});
    assertEquals([await client.text(), await server.text(), (await netrex.exit()).code], [
      "b",
      "a",
      0,
    ]);
  },
);
