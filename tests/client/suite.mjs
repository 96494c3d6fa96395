// A user's tests of the client library. The same file runs under node --test, Vitest and deno test.
import assert from "node:assert/strict";
import { once } from "node:events";
import { connect, createServer } from "node:net";
import process from "node:process";
import { check, forward, NetrexError } from "netrex";

const test = globalThis.Deno?.test ??
  (await import(process.env.VITEST ? "vitest" : "node:test")).test;

/** On this process's own event loop, which a client that blocked would starve. */
async function withEchoServer(body) {
  const server = createServer((socket) => socket.on("error", () => {}).pipe(socket));
  await once(server.listen(0, "127.0.0.1"), "listening");
  try {
    await body(`127.0.0.1:${server.address().port}`);
  } finally {
    await once(server.close(), "close");
  }
}

async function echoed({ host, port }) {
  const socket = connect(port, host).end("abcdef");
  let text = "";
  for await (const chunk of socket) text += chunk;
  return text;
}

test("check gives results, or rejects with its own line", () =>
  withEchoServer(async (address) => {
    const [result] = await check([address], { wait: "30s", send: "-hi", expect: "-hi" });
    assert.deepEqual([result.target, result.ok], [address, true]);
    const error = await check([address, "file:/no/such"]).catch((error) => error);
    assert(error instanceof NetrexError);
    assert.match(
      error.message,
      /^FAIL {2}file:\/no\/such {2}no such file or directory \(.*1 try\)$/,
    );
    assert.deepEqual([error.status, error.results.map(({ ok }) => ok)], [1, [true, false]]);
    await assert.rejects(check(address, { maxLatensy: "1s" }), /did you mean --max-latency/);
    await assert.rejects(check("--from=x"), TypeError);
    await assert.rejects(check(address, { wait: {} }), TypeError);
    const stopping = new AbortController();
    const endless = check("file:/no/such", { wait: "forever", signal: stopping.signal });
    stopping.abort(new Error("enough"));
    await assert.rejects(endless, /enough/);
  }));

test("a forward's faults change, and it goes down, up and away", () =>
  withEchoServer(async (target) => {
    const db = await forward({ target, fault: ["delay=1ms"] });
    assert.equal(await echoed(db), "abcdef");
    const cut = await db.faults.add("down:close=2B", { name: "a/cut" });
    assert.equal(await echoed(db), "ab");
    await db.faults.change(cut, "down:close=3B");
    assert.equal(await echoed(db), "abc");
    await db.faults.remove("down:close=3B");
    assert.deepEqual((await db.faults.list()).map(({ name }) => name), ["delay"]);
    await assert.rejects(db.faults.add("dealy=1s"), /did you mean delay/);
    await assert.rejects(db.faults.remove("hang"), /has no fault 'hang'/);
    await db.faults.clear();
    assert.deepEqual(await db.faults.list(), []);
    await db.down();
    await assert.rejects(echoed(db), { code: "ECONNREFUSED" });
    await db.up();
    assert.equal(await echoed(db), "abcdef");
    await db[Symbol.asyncDispose]();
    await assert.rejects(echoed(db), { code: "ECONNREFUSED" });
    await assert.rejects(db.faults.list(), /closed/);
    await db.close();
    await assert.rejects(forward({ target: "127.0.0.1:1", listen: target }), /in use/);
  }));
