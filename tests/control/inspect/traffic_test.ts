// The inspector of a running netrex: its lines, what it says of each ending, and resending.
import { assert, assertEquals, assertMatch } from "@std/assert";
import { concat } from "@std/bytes/concat";
import { gzipSync } from "node:zlib";
import { controlledForward, controlOf, DEFAULT, startControl } from "../../support/control.ts";
import { assertSameBytes, bytesOf, noise, textOf } from "../../support/data.ts";
import { post } from "../../support/inspector.ts";
import { test } from "../../support/scope.ts";
import { publicPort, spawnExpose, startRelay } from "../../support/tunnel.ts";
import { until } from "../../support/wait.ts";

const OK = "HTTP/1.1 200 OK\r\nContent-Length: 2\r\n\r\nok";
const TRAFFIC = `${DEFAULT}/traffic`;

const pass = (from, to, text) => Promise.all([from.send(text), to.expect(text)]);

async function readHead(socket) {
  let text = "";
  while (!text.endsWith("\r\n\r\n")) text += textOf(await socket.read(1));
  return text;
}

/** The entry with that number, once it is over. */
async function finished(call, id) {
  const find = async () => (await call("GET", TRAFFIC)).find((entry) => entry.id === id);
  await until(`entry ${id} is over`, async () => (await find())?.milliseconds !== undefined);
  return await call("GET", `${TRAFFIC}/${id}`);
}

test("--inspect prints a line for each request, masked unless --show-secrets", async (t) => {
  const server = t.listen();
  const file = t.file("dev.netrex", `web: forward 127.0.0.1:0 ${server.address}\n`);
  const cases = [
    [
      `forward 127.0.0.1:0 ${server.address} --inspect`,
      /^GET \/a\?token=\*\*\* -> 200, 2 B, [\d.]+m?s$/m,
    ],
    [`up ${file} --inspect --show-secrets`, /^web: GET \/a\?token=hunter2 -> 200, 2 B, /m],
    [
      `forward 127.0.0.1:0 ${server.address} --inspect --json`,
      /"event":"request".*"path":"\/a\?token=\*\*\*","status":200/,
    ],
  ];
  for (const [args, line] of cases) {
    const netrex = t.netrex(args);
    const port = Number((await netrex.says(/Listening on [\d.]+:(\d+)/))[1]);
    const [client, far] = [await t.connect(port), await server.accept()];
    await pass(client, far, "GET /a?token=hunter2 HTTP/1.1\r\n\r\n");
    await pass(far, client, OK);
    await netrex.says(line);
  }
  assertMatch((await t.run("forward 0 1 --show-secrets")).stderr, /needs --inspect or --control/);
});

test("an entry says who ended it, and blames the target only for its own doing", async (t) => {
  const { open, call } = await controlledForward(t, "--inspect");
  const STREAM = "HTTP/1.1 200 OK\r\nTransfer-Encoding: chunked\r\n\r\n1\r\na\r\n";
  const cases = [
    [STREAM, (client) => client.close(), "200", undefined, /^the client/],
    [STREAM, (client) => client.reset(), "200", undefined, /^the client's end broke/],
    ["", (client) => client.close(), "client left", undefined, /^the client/],
    ["", (client) => client.reset(), "client left", undefined, /^the client/],
    ["", (_, far) => far.close(), "no reply", /closed with no reply/, /^the target closed it/],
    [STREAM, (_, far) => far.reset(), "200 cut short", /target's end broke/, /^the target's/],
    ["HTTP/1.1 200 OK\r\n\r\nall", (_, far) => far.close(), "200", undefined, /^the target closed/],
    [
      "HTTP/1.1 200 OK\r\n\r\npart",
      (_, far) => far.reset(),
      "200 cut short",
      /broke/,
      /^the target's/,
    ],
    [
      "",
      () => call("POST", `${DEFAULT}/faults`, ["down:close=1ms"]),
      "no reply",
      /a fault closed it/,
      /a fault/,
    ],
  ];
  for (const [at, [reply, end, outcome, problem, why]] of cases.entries()) {
    const ends = await open();
    await pass(ends[0], ends[1], post(""));
    if (reply) await pass(ends[1], ends[0], reply);
    await end(...ends);
    // As a program would, each closes once the other has.
    await Promise.all(ends.map((each) => each.drain().catch(() => {}).then(() => each.close())));
    const entry = await finished(call, at + 1);
    assertEquals([at, entry.outcome, entry.failed], [at, outcome, problem !== undefined]);
    assertMatch(entry.problem ?? "", problem ?? /^$/);
    await until("it is closed", async () => (await call("GET", DEFAULT)).closed === at + 1);
    assertMatch((await call("GET", `${DEFAULT}/closed`))[0].why, why);
  }
});

test("a webhook that came while the app was down is kept whole, and can be sent again", async (t) => {
  const appPort = t.freePort();
  const { netrex, call, request, url } = await startControl(
    t,
    `127.0.0.1:0 127.0.0.1:${appPort} --inspect`,
  );
  const body = `{"password":"hunter2","note":"it's $HOME\r\n","data":"${noise(1 << 20).toHex()}"}`;
  const sent = post(body, "Authorization: Bearer hunter2\r\n");
  const client = await t.connect(await netrex.port());
  await client.send(sent);
  assertEquals((await client.drain()).reset, true);
  const missed = await finished(call, 1);
  assertMatch(missed.problem, /connection refused/);
  assertMatch((await call("GET", DEFAULT)).lastDial.problem, /connection refused/);
  assert(
    await (await fetch(`${url}${TRAFFIC}/1/request`)).text() === body.replace("hunter2", "***"),
  );

  const app = t.listen("127.0.0.1", appPort);
  const resent = await call("POST", `${TRAFFIC}/1/resend`);
  const far = await app.accept();
  assertSameBytes(await far.read(sent.length), bytesOf(sent));
  await far.send(OK);
  const { status, resentFrom } = await finished(call, resent.id);
  assertEquals([status, resentFrom, (await far.drain()).reset], [200, 1, false]);

  // Whatever an edit names, the request goes to the route's own target.
  const edits = {
    path: "http://other.invalid/x",
    headers: "Host: other.invalid\nAuthorization: Bearer ***\nCopy: ***",
    body: '{"password":"***"}',
  };
  await call("POST", `${TRAFFIC}/1/resend`, edits);
  await (await app.accept()).expect(
    "POST http://other.invalid/x HTTP/1.1\r\nHost: other.invalid\r\nAuthorization: Bearer hunter2\r\n" +
      'Copy: ***\r\nContent-Length: 22\r\n\r\n{"password":"hunter2"}',
  );
  const refused = [
    [{ path: "/a b" }, /%20/],
    [{ method: "A\r\nB" }, /one word/],
    [{ method: "get" }, /capitals/],
    [{ headers: "A: 1\nnone" }, /line 2/],
    [{ body: 1 }, /must be a string/],
    [{ target: "1" }, /unknown field/],
  ];
  for (const [changes, why] of refused) {
    const { status, body } = await request("POST", `${TRAFFIC}/1/resend`, changes);
    assertEquals(status, 400);
    assertMatch(body.error, why);
  }
  assertEquals((await request("POST", `${TRAFFIC}/1/resend?was=another`)).status, 412);
  assertEquals((await call("GET", TRAFFIC)).length, 3);
});

test("the curl command sends what the client sent", { needs: ["curl", "bash"] }, async (t) => {
  const { open, call, server } = await controlledForward(t, "--inspect");
  const [client, far] = await open();
  const body = "@it's $(exit 1) `x` \\n\r\n\x1b é";
  const packed = gzipSync(body);
  const head =
    `PUT /a/../b?c[]=1 HTTP/1.1\r\nHost: app\r\nX-Note: 'a' "b"\r\nContent-Encoding: gzip\r\n`;
  await client.send(concat([bytesOf(`${head}Content-Length: ${packed.length}\r\n\r\n`), packed]));
  await far.readSome();
  await pass(far, client, OK);
  const { command } = await call("GET", `${TRAFFIC}/1/curl`);
  const curl = t.spawn(["bash", "-c", command], { env: { no_proxy: "*" } });
  const again = await server.accept();
  assertMatch(
    await readHead(again),
    /^PUT \/a\/\.\.\/b\?c\[\]=1 HTTP\/1.1\r\nHost: app\r\n[^]*X-Note: 'a' "b"\r\nContent-Length/,
  );
  await again.expect(body);
  await again.send(OK);
  assertEquals((await curl.exit()).stdout, "ok");
});

test(
  "under expose, the page and --record have what the app got",
  { needs: ["linux"] },
  async (t) => {
    const [app, [relay, via]] = [t.listen(), await startRelay(t, "--inspect")];
    const [login, recording] = [t.file("login", "me:hunter2"), t.path("app.pcapng")];
    const flags =
      `--host-header app.test --login-file ${login} --inspect --control 127.0.0.1:0 --record ${recording}`;
    const expose = spawnExpose(t, `${app.address} ${flags}`, via);
    const [{ call }, port] = [await controlOf(expose), await publicPort(expose)];
    async function visit(headers = `Authorization: Basic ${btoa("me:hunter2")}\r\n`) {
      const visitor = await t.connect(port);
      await visitor.send(`GET /a HTTP/1.1\r\nHost: public.test\r\n${headers}\r\n`);
      return visitor;
    }
    const visitor = await visit();
    const far = await app.accept();
    const received = await readHead(far);
    await pass(far, visitor, OK);
    const lines = (await finished(call, 1)).request.headers.map((header) =>
      `${header.join(": ")}\r\n`
    );
    assertEquals(`GET /a HTTP/1.1\r\n${lines.join("")}\r\n`, received);
    await relay.says(new RegExp(`^\\S*${port}\\S*: GET /a -> 200`, "m"));
    await call("POST", `${TRAFFIC}/1/resend`);
    await (await app.accept()).expect(received);

    await (await visit("")).drain();
    assertMatch((await finished(call, 3)).note, /netrex answered this itself/);
    const impatient = await visit();
    const slow = await app.accept();
    await readHead(slow);
    impatient.close();
    await slow.drain().then(() => slow.close());
    const left = await finished(call, 4);
    assertEquals([left.outcome, left.failed], ["client left", false]);
    app.stopListening();
    await (await visit()).drain();
    const missed = await finished(call, 5);
    assertMatch(`${missed.status} ${missed.problem}`, /^502 .*connection refused/);
    expose.kill("SIGINT");
    await expose.exit();
    assert(Deno.readTextFileSync(recording).includes(received));
  },
);

test("a replay's requests are inspected too", async (t) => {
  const [server, recording] = [t.listen(), t.path("a.pcapng")];
  const [recorder, port] = await t.start(
    `forward 127.0.0.1:0 ${server.address} --record ${recording}`,
  );
  const [client, far] = [await t.connect(port), await server.accept()];
  await pass(client, far, post("a"));
  await Promise.all([far.end(OK), client.end(), client.drain(), far.drain()]);
  recorder.kill();
  await recorder.exit();
  const [replay, again] = await t.start(`replay ${recording} -L 127.0.0.1:0 --speed max --inspect`);
  const asker = await t.connect(again);
  await asker.send(post("a"));
  await asker.expect(OK);
  await replay.says(/POST \/ -> 200, 2 B/);
});
