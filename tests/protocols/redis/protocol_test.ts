import { assertEquals, assertMatch } from "@std/assert";
import { formatCommand, parseResp } from "../../../lib/protocols/redis/resp.ts";
import { latin1 } from "../../../lib/protocols/text.ts";
import { bytesOf, textOf } from "../../support/data.ts";
import { decodeEveryWay, lineOf, linesOf, overhear, play } from "../../support/decoding.ts";
import { test } from "../../support/scope.ts";
import { redisServer } from "../../support/services.ts";

const command = (...words: string[]) => latin1(formatCommand(words));
const plain = (value) => value && (value.items?.map(plain) ?? textOf(value.bytes));

Deno.test("pipelined commands get their own replies, past pushes and attributes", () => {
  const requests = [command("set", "a b", "\r\n"), command("HGETALL", "h"), "ping 'x y'\r\n"];
  const replies = [
    "-OOM no room\r\n",
    "|1\r\n+ttl\r\n:3\r\n%2\r\n$1\r\nk\r\n~1\r\n,1.5\r\n=5\r\ntxt:n\r\n_\r\n",
    "$3\r\nx y\r\n",
  ];
  const push = ">2\r\n$10\r\ninvalidate\r\n*1\r\n$1\r\nh\r\n";
  const found = decodeEveryWay([["up", requests.join("*0\r\n")], ["down", replies.join(push)]]);
  assertEquals(found.map(lineOf), [
    'request SET "a b" "\\r\\n" -> OOM OOM no room',
    "request HGETALL h -> OK",
    'request PING "x y" -> OK',
    ...Array(2).fill("push invalidate ->"),
  ]);
  const asked = found.slice(0, 3);
  assertEquals([asked.map(({ up }) => up), asked.map(({ down }) => down)], [requests, replies]);
  assertEquals(
    asked.map(({ exchange: { request, reply } }) =>
      [request, reply].map(({ content }) => plain(parseResp(content!.bytes())))
    ),
    [
      [["set", "a b", "\r\n"], "OOM no room"],
      [["HGETALL", "h"], ["k", ["1.5"], "txt:n", null]],
      [["ping", "x y"], "x y"],
    ],
  );
});

Deno.test("a large command has a short title, and a value that is cut short is still read", () => {
  const { found } = play([["up", command("SET", "k", "x".repeat(100_000))], ["down", "+OK\r\n"]]);
  assertMatch(lineOf(found[0]), /^request SET k x{4000,4096}… -> OK$/);
  assertEquals(plain(parseResp(bytesOf("*3\r\n:1\r\n$9\r\nabc"))), ["1", "abc"]);
});

async function startServer(t) {
  const port = t.freePort();
  await redisServer(t, port).prints(/Ready to accept/);
  return port;
}

const IOREDIS = `
const [port, serverPort, protocol] = process.argv.slice(1).map(Number);
const open = (port) => new (require("ioredis"))(port, "127.0.0.1", { protocol, enableReadyCheck: false });
const [client, publisher] = [open(port), open(serverPort)];
(async () => {
  await client.flushall();
  await client.multi().rpush("l", "message", "x").incr("l").exec();
  await client.lpop("l", "l").catch(() => {});
  await client.subscribe("a", "b");
  await new Promise((resolve) => {
    client.once("message", resolve);
    publisher.publish("b", "news");
  });
  await client.unsubscribe("a", "b");
  await client.lrange("l", 0, -1);
  await Promise.all([client.quit(), publisher.quit()]);
})();`;

const installs = { needs: ["node", "npm", "redis-server"], slow: true, timeout: 180_000 };

test("ioredis is followed, in RESP2 and RESP3", installs, async (t) => {
  const [serverPort, cwd] = [await startServer(t), t.path("")];
  const install = `npm install --ignore-scripts --no-audit --no-fund --prefix ${cwd} ioredis@6.2.0`;
  assertEquals((await t.spawn(install).exit()).code, 0);
  for (const protocol of [2, 3]) {
    const driven = await overhear(t, serverPort, async (port) => {
      const node = t.spawn(["node", "-e", IOREDIS, port, serverPort, protocol], { cwd });
      const { code, stderr } = await node.exit();
      assertEquals(code, 0, stderr);
    });
    assertEquals(driven.some(([, text]) => text.startsWith(">")), protocol === 3);
    const lines = linesOf(driven).map((line) => line.replace(/ERR .*/, "ERR"));
    assertEquals(lines.slice(lines.indexOf("request FLUSHALL -> OK") + 1), [
      "request MULTI -> OK",
      "request RPUSH l message x -> QUEUED",
      "request INCR l -> QUEUED",
      "request EXEC -> OK",
      "request LPOP l l -> ERR",
      "request SUBSCRIBE a b -> OK",
      "push message b news ->",
      "request UNSUBSCRIBE a b -> OK",
      "request LRANGE l 0 -1 -> OK",
      "request QUIT -> OK",
    ]);
  }
});

test(
  "redis-cli is followed, and muted replies",
  { needs: ["redis-server", "redis-cli"] },
  async (t) => {
    const serverPort = await startServer(t);
    const typed = await overhear(
      t,
      serverPort,
      (port) => t.spawn(["redis-cli", "-3", "-p", port, "CONFIG", "GET", "port"]).exit(),
    );
    assertEquals(linesOf(typed), ["request HELLO 3 -> OK", "request CONFIG GET port -> OK"]);

    const muted = await overhear(t, serverPort, async (port) => {
      const client = await t.connect(port);
      const lines = ["CLIENT REPLY SKIP", "INCR n", "ECHO a", "CLIENT REPLY OFF", "INCR n"];
      await client.end(
        [...lines, "CLIENT REPLY ON", "GET n"].map((line) => command(...line.split(" "))).join(""),
      );
      await client.readAll();
    });
    assertEquals(
      decodeEveryWay(muted).map(({ down }) => down),
      ["", "", "$1\r\na\r\n", "", "", "+OK\r\n", "$1\r\n2\r\n"],
    );
  },
);
