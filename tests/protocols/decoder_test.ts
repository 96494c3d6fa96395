import { assert, assertEquals, assertMatch } from "@std/assert";
import { Decoder } from "../../lib/protocols/decoder.ts";
import { bytesOf, noise, textOf } from "../support/data.ts";
import { decodeEveryWay, lineOf, play } from "../support/decoding.ts";

Deno.test("in any other protocol, a request is the client's turn", () => {
  const found = decodeEveryWay([
    ["up", "HELO there\r\n"],
    ["down", "250 hi\r\n"],
    ["up", "MAIL FROM:<a>\r\n"],
    ["up", "\x1b[2Jmore\r\n"],
    ["down", "250 ok\r\n"],
  ]);
  assertEquals(found.map(({ exchange, down }) => [exchange.title, down]), [
    ["HELO there", "250 hi\r\n"],
    ["MAIL FROM:<a> \\x1b[2Jmore", "250 ok\r\n"],
  ]);
});

Deno.test("each datagram is a request, whatever it looks like", () => {
  const steps = [["up", "GET / HTTP/1.1\r\n"], ["up", "b"], ["down", "c"], ["down", "d"]] as const;
  const { found } = play(steps, undefined, { datagrams: true });
  assertEquals(found.map(({ exchange, down }) => [exchange.kind, exchange.title, down]), [
    ["request", "GET / HTTP/1.1", ""],
    ["request", "b", "c"],
    ["push", "d", "d"],
  ]);
});

Deno.test("first bytes that may begin a known protocol are held only until the guess is over", () => {
  const decoder = new Decoder();
  assertEquals(decoder.read("up", bytesOf("PING")), []);
  assert(decoder.isGuessing("up"));
  const [{ bytes, exchange, titled }] = decoder.stopGuessing("up");
  assertEquals([textOf(bytes), exchange!.title, titled], ["PING", "PING", true]);
  decoder.read("down", bytesOf("PONG"));
  assertEquals(decoder.read("up", bytesOf("PING")).length, 1);
  assert(!decoder.isGuessing("up"));
});

Deno.test("a decoder that joins in the middle of a reply finds the next request", () => {
  const { found } = play([
    ["down", "the rest of a body"],
    ["up", "GET /next HTTP/1.1\r\n\r\n"],
    ["down", "HTTP/1.1 204 None\r\n\r\n"],
  ]);
  assertEquals(lineOf(found[1]), "request GET /next -> 204");
});

Deno.test("TLS passes untouched, and the warning says how to get the clear text", () => {
  const steps = [["up", "\x16\x03\x01\x02\x00\x01..."], ["down", "\x16\x03"], ["up", "x"]] as const;
  const { found, warnings } = play(steps, () => true);
  assertEquals(found, []);
  assertMatch(warnings[0], /encrypted with TLS; for the clear text, .*tls:\/\//);
  assertEquals(play([["up", "\x17\x03\x03\0\x02.."]]).warnings, warnings);
});

Deno.test("what is kept is bounded, however much passes or goes unanswered", () => {
  const decoder = new Decoder({ keepBytes: 1000 });
  const [{ exchange }] = decoder.read(
    "up",
    bytesOf("PUT / HTTP/1.1\r\nContent-Length: 4000000\r\n\r\n"),
  );
  const chunk = noise(40_000);
  for (let count = 0; count < 100; count++) assert(decoder.read("up", chunk)[0].bytes === chunk);
  const { content } = exchange!.request;
  assertEquals([content!.size, content!.bytes().length, content!.isCut], [4_000_000, 1000, true]);

  const request = bytesOf(`GET /${"a".repeat(60_000)} HTTP/1.1\r\n\r\n`);
  for (let count = 0; count < 600; count++) decoder.read("up", request);
  assertEquals(decoder.problem, "too many requests await their replies");
});
