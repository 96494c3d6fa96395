// Seeded properties of the parsers behind `netrex check`.
import { assert, assertEquals } from "@std/assert";
import { concat } from "@std/bytes/concat";
import { UsageError } from "../../../lib/base/errors.ts";
import { between, type Random, seededRandom } from "../../../lib/base/random.ts";
import { bodyOf } from "../../../lib/check/probes/web/http_body.ts";
import { Incoming } from "../../../lib/check/exchange/incoming.ts";
import { spreadOf } from "../../../lib/check/attempts/measure.ts";
import { compileExpectation } from "../../../lib/check/exchange/pattern.ts";
import { parseServiceUrl } from "../../../lib/commands/check/targets/service.ts";
import { escapedBytes } from "../../../lib/commands/check/values.ts";
import { resultsOf, withEnoughTime } from "../../support/checks.ts";
import { assertSameBytes, bytesOf, noise } from "../../support/data.ts";
import { test } from "../../support/scope.ts";

const pick = <T>(random: Random, items: ArrayLike<T>) =>
  items[between(random, 0, items.length - 1)];

function cutUp(random: Random, bytes: Uint8Array) {
  const pieces = [];
  for (let at = 0; at < bytes.length;) pieces.push(bytes.slice(at, at += between(random, 1, 40)));
  return pieces;
}

test("no password shows in a target's name or its error, however it is written", async () => {
  const random = seededRandom(1);
  for (let round = 0; round < 5000; round++) {
    const filler = () =>
      Array.from({ length: between(random, 0, 4) }, () => pick(random, "@:/?#=&%1a ,'[")).join("");
    const password = `${filler()}QQ${filler()}QQ${filler()}`;
    const scheme = pick(random, ["postgres", "mysql", "redis", "h2", "dns", "ftp"]);
    const url = `${scheme}://me:${password}@db:9${pick(random, ["", "/0", "/app?a=b"])}`;
    let shown: string;
    try {
      shown = (await parseServiceUrl(url)).label;
    } catch (error) {
      assert(error instanceof UsageError, url);
      shown = error.message;
    }
    assert(!/qq/i.test(shown), `${url} shows as ${shown}`);
  }
});

test("a percent-encoded password is read back exactly", async () => {
  for (let seed = 0; seed < 500; seed++) {
    const password = String.fromCharCode(...noise(8, seed));
    const target = await parseServiceUrl(`redis://me:${encodeURIComponent(password)}@cache:7/0`);
    assertEquals([target.password, target.address.host, target.address.port], [
      password,
      "cache",
      7,
    ]);
  }
});

test("any bytes can be written as escapes", () => {
  for (let seed = 0; seed < 200; seed++) {
    const bytes = noise(30, seed);
    assertSameBytes(escapedBytes(bytes.toHex().replace(/../g, "\\x$&"), "--send"), bytes);
  }
});

test("a chunked body is the same however it is chunked and read", async () => {
  const random = seededRandom(2);
  const headers = new Map([["transfer-encoding", "chunked"]]);
  for (let round = 0; round < 100; round++) {
    const body = noise(between(random, 0, 400), round);
    const chunks = [...cutUp(random, body), new Uint8Array(0)]
      .flatMap((chunk) => [bytesOf(`${chunk.length.toString(16)}\r\n`), chunk, bytesOf("\r\n")]);
    const incoming = new Incoming(ReadableStream.from(cutUp(random, concat(chunks))));
    const pieces = bodyOf({ start: ["HTTP/1.1", "200", ""], headers }, incoming);
    assertSameBytes(concat(await Array.fromAsync(pieces)), body);
  }
});

test("a pattern gets to finish on a reply that comes at the deadline", async () => {
  const expect = await compileExpectation("a*b");
  // Some milliseconds of backtracking.
  await withEnoughTime(() =>
    Promise.resolve(assert(!expect.matches(bytesOf("a".repeat(2500)), 0)))
  );
});

test("percentiles are by nearest rank", () => {
  const hundred = Array.from({ length: 100 }, (_, at) => (at * 37) % 100 + 1);
  assertEquals(spreadOf(hundred), { min: 1, p50: 50, p95: 95, p99: 99, max: 100 });
  assertEquals(spreadOf([10, 9]), { min: 9, p50: 9, p95: 10, p99: 10, max: 10 });
});

test("a reply that begins well and turns to noise never passes or breaks a probe", async (t) => {
  const openings = {
    postgres: [0x45, 0, 0, 0],
    mysql: [20, 0, 0, 0, 0xff],
    redis: [0x2d],
    sentinel: [...bytesOf("*1\r\n*2\r\n$2\r\n")],
    mongodb: [30, 0, 0, 0, 0, 0, 0, 0, ...bytesOf("xrtn")],
    memcached: [...bytesOf("SERVER_ERROR ")],
    amqp: [1, 0, 0, 0, 0, 0, 9],
    kafka: [0, 0, 0, 20, ...bytesOf("ntrx")],
    nats: [...bytesOf("INFO {")],
    mqtt: [0x20, 2, 9],
    smtp: [...bytesOf("220")],
    ssh: [...bytesOf("SSH-")],
    grpc: [0, 0, 0, 4, 0, 0, 0, 0, 0, 0, 0],
    h2c: [0, 0, 0, 4, 0, 0, 0, 0, 0, 0, 0],
    http: [...bytesOf("HTTP/1.1 ")],
  };
  const targets = Object.entries(openings).map(([scheme, opening]) => {
    let seed = 0;
    const server = t.listen().serve((socket) =>
      socket.end(concat([Uint8Array.from(opening), noise(++seed * 3, seed)]))
    );
    return `${scheme}://${server.address}`;
  });
  const results = await resultsOf(t, targets.flatMap((target) => Array(60).fill(target)));
  assertEquals(results.length, 60 * targets.length);
  for (const { ok, target, detail } of results) {
    assert(
      !ok &&
        /^(expected|not ready|connected, but|got|the (peer|server)|it speaks Kafka)/.test(detail),
      target + detail,
    );
  }
});
