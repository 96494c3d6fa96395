import { assert, assertEquals, assertMatch } from "@std/assert";
import { concat } from "@std/bytes/concat";
import { formatCommand } from "../../../lib/protocols/redis/resp.ts";
import { controlledForward, DEFAULT, startControl } from "../../support/control.ts";
import { post } from "../../support/inspector.ts";
import { until } from "../../support/wait.ts";
import { look, scene } from "./scenes.ts";

const EVENT =
  '{"id":12345678901234567890,"customer":"Zoë","client_secret":"hunter2","total_tokens":42,"amount":1900}';

// scripts/picture takes the picture in the docs from this one.
scene("a webhook is debugged: read, searched, edited and resent", async (t, browser) => {
  const received = [];
  const app = Deno.serve({ hostname: "127.0.0.1", port: 0, onListen() {} }, async (request) => {
    if (request.method === "GET") {
      return Response.json({ orders: Array(900).fill({ id: 7, paid: true }) });
    }
    const body = await request.text();
    received.push([request.headers.get("authorization"), body]);
    return body.includes("quantity")
      ? Response.json({ ok: true })
      : new Response("KeyError: 'quantity'", { status: 500 });
  });
  t.own({ close: () => app.shutdown() });
  const { url, call } = await startControl(t, "--inspect");
  const add = (name, target, faults) =>
    call("POST", "/api/forwards", { name, listen: 0, target, faults });
  const { listen } = await add("web", `127.0.0.1:${app.addr.port}`, [
    "down:delay=80ms,match=^GET /orders",
  ]);
  await add("db", "localhost:5432", []);
  const send = (path, init) => fetch(`http://${listen}${path}`, init).then((reply) => reply.text());
  await browser.devtools("Browser.setDownloadBehavior", {
    behavior: "allow",
    downloadPath: t.path(""),
  });
  await browser.visit(url);
  await browser.shows(/Waiting for traffic/);
  for (const path of ["/orders?page=1", "/orders?page=2", "/health", "/orders/7?api_key=hunter2"]) {
    await send(path);
  }
  const headers = {
    "content-type": "application/json",
    authorization: "Bearer hunter2",
    "stripe-signature": "t=1700000000,v1=5257a869e7ec",
  };
  await send("/hooks/stripe", { method: "POST", headers, body: EVENT });
  await browser.shows(
    /v1=5257a869e7ec[^]*\n {2}"id": 12345678901234567890,\n[^]*Zoë[^]*"\*\*\*"[^]*42[^]*KeyError: 'quantity'/,
  );
  assert(!(await browser.textOf("body")).includes("hunter2"));
  await look(browser, "webhook");

  await browser.click("#detail .small button");
  const saved = t.path("request-5.body");
  await until("it is saved", () => Deno.stat(saved).catch(() => false));
  assertEquals(Deno.readTextFileSync(saved), EVENT.replace("hunter2", "***"));
  await browser.click("#curl");
  await browser.shows(/curl -X POST http:\S+\/hooks\/stripe/);
  await browser.click("#edit");
  await browser.has("#draft-body");
  await browser.fill(
    "#draft-body",
    (await browser.valueOf("#draft-body")).replace("amount", "quantity"),
  );
  await look(browser, "editor");
  await browser.click("#send");
  await browser.shows(/↻ POST[^]*"ok": true/);
  await browser.press(2);
  assertEquals(received.slice(1), [["Bearer hunter2", EVENT.replace("amount", "quantity")]]);

  const rows = (count) =>
    until(
      `there are ${count} rows`,
      async () =>
        await browser.evaluate(`document.querySelectorAll("#entries li").length`) === count,
    );
  await browser.fill("#search", "keyerror");
  await rows(1);
  await browser.fill("#search", "hunter");
  await browser.shows(/Nothing matches/);
  await browser.fill("#search", " ");
  await rows(6);
  await browser.click("#pause");
  await send("/late");
  await call("POST", "/api/forwards/web/faults", ["drop=0"]);
  await browser.shows(/2 faults/);
  await rows(6);
  await browser.press();
  await rows(7);
  await browser.tabTo("#only", "f");
  await rows(1);
});

scene("queries, commands and WebSocket messages are read as text", async (t, browser) => {
  const { url, open } = await controlledForward(t, "--inspect");
  const bytes = (text) => Uint8Array.from(text, (each) => each.charCodeAt(0));
  async function converse(...turns) {
    const ends = await open();
    for (const [at, turn] of turns.entries()) {
      await ends[at % 2].send(turn);
      await ends[1 - at % 2].read(turn.length);
    }
  }
  const message = (type, text) =>
    bytes(`${type}\0\0\0${String.fromCharCode(text.length + 4)}${text}`);
  await browser.visit(url);
  await converse(
    formatCommand(["HGETALL", "session:42"]),
    formatCommand(["user", "bob", "token", "hunter2"]),
  );
  await browser.shows(/HGETALL session:42[^]*2\) "bob"\s+3\) "token"\s+4\) \*\*\*/);
  await converse(
    message("", "\0\x03\0\0user\0shop\0\0"),
    concat([message("R", "\0\0\0\0"), message("Z", "I")]),
    concat([
      message("P", "\0UPDATE orders\nSET paid = true\nWHERE id = $1\0\0\0"),
      message("B", "\0\0\0\0\0\x01\0\0\0\x0242\0\0"),
      message("E", "\0\0\0\0\0"),
      message("S", ""),
    ]),
    concat([message("1", ""), message("2", ""), message("C", "UPDATE 3\0"), message("Z", "I")]),
  );
  await browser.shows(/UPDATE orders\nSET paid[^]*Parameters\s+1: 42\s+3 rows/);
  await look(browser, "sql");
  const upgrade = "Connection: upgrade\r\nUpgrade: websocket\r\n\r\n";
  await converse(
    `GET /live HTTP/1.1\r\n${upgrade}`,
    bytes(`HTTP/1.1 101 Go\r\n${upgrade}${"\x81\x04tick".repeat(150)}`),
    bytes("\x81\x82\x01\x01\x01\x01ih"),
  );
  await browser.shows(/GET \/live\s+151 messages[^]*HGETALL[^]*↑ hi[^]*↓ tick/);
  await browser.click("#messages button");
  await browser.shows(/From the client\s+hi/);
  await look(browser, "websocket");
});

scene("with 1,000 entries and more coming, what is being read stays", async (t, browser) => {
  const { url, open, call } = await controlledForward(t, "--inspect");
  const [client, server] = await open();
  async function ask(count, body) {
    const [requests, replies] = [post(body).repeat(count), "HTTP/1.1 204 OK\r\n\r\n".repeat(count)];
    await Promise.all([client.send(requests), server.read(requests.length)]);
    await Promise.all([server.send(replies), client.read(replies.length)]);
  }
  await ask(1_000, "early");
  await browser.visit(url);
  await browser.click("#entries li button");
  await browser.shows(/early/);
  await ask(1_500, "late");
  for (let rows = 400; rows <= 1_000; rows += 200) {
    await browser.click("#entries > button");
    await browser.has(`#entries li:nth-child(${rows})`);
  }
  assertMatch(await browser.textOf("#detail"), /early/);
  const ids = (await call("GET", `${DEFAULT}/traffic`)).map(({ id }) => id);
  assertEquals([ids.length, ids[0], ids.at(-1)], [1_000, 2_500, 1_000]);
});

scene("a large body is shown whole when that is asked for", async (t, browser) => {
  const { url, open } = await controlledForward(t, "--inspect");
  const [client, server] = await open();
  const request = post(`${"a line of a long log\n".repeat(10_000)}the last line`);
  await Promise.all([client.send(request), server.read(request.length)]);
  await browser.visit(url);
  await browser.shows(/waiting[^]*The start of 210.0 kB/);
  await browser.click("#detail .small button");
  await browser.shows(/the last line/);
});
