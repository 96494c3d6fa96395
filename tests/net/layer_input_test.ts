// What TLS, WebSocket and proxies take in: flags, PEM files and the bytes of a handshake.
import { assert, assertEquals, assertMatch, assertThrows } from "@std/assert";
import { concat } from "@std/bytes/concat";
import { UsageError } from "../../lib/base/errors.ts";
import { between, type Random, seededRandom } from "../../lib/base/random.ts";
import type { Wire } from "../../lib/base/wire.ts";
import { parseCommandLine } from "../../lib/cli/parse.ts";
import { defaultTransport } from "../../lib/commands/common/endpoints.ts";
import { planLayers } from "../../lib/commands/common/layer_plan.ts";
import { TABLE } from "../../lib/commands/table.ts";
import { parseListen, parseTarget } from "../../lib/net/address/address.ts";
import { readHead } from "../../lib/net/http/head.ts";
import { parseProxy } from "../../lib/net/proxy/url.ts";
import { readCertificates, readIdentity } from "../../lib/net/tls/pem.ts";
import { RecordTracker } from "../../lib/net/tls/records.ts";
import { frameOf, FrameParser, OPCODES } from "../../lib/net/ws/frames.ts";
import { certificate, openssl } from "../support/certificates.ts";
import { assertSameBytes, bytesOf, noise } from "../support/data.ts";
import { test } from "../support/scope.ts";

const needs = ["openssl"];

function refusal(action: () => unknown): string {
  return assertThrows(action, UsageError).message;
}

function plan(...words: string[]) {
  const flags = parseCommandLine(TABLE, words);
  const transport = defaultTransport(flags);
  const listens = flags.all("-l", (text) => parseListen(text, transport, "*"));
  return planLayers(
    flags,
    listens,
    flags.positionals.map((word) => parseTarget(word, transport).address),
  );
}

function cutUp(bytes: Uint8Array, random: Random, most: number) {
  const pieces = [];
  for (let at = 0; at < bytes.length;) pieces.push(bytes.slice(at, at += between(random, 1, most)));
  return pieces;
}

test("a flag that cannot take effect, or has a bad value, is refused", () => {
  const cases: [string, RegExp][] = [
    ["--tls tcp://a:1", /--tls has no effect/],
    ["--insecure a:1", /--insecure needs a TLS target/],
    ["--sni b -l tls://:1", /--sni needs a TLS target/],
    ["--ca x -l tls://:1", /use --client-ca/],
    ["--client-ca x tls://a:1", /needs a TLS listener/],
    ["--cert x ws://a", /--cert needs TLS/],
    ["--key x tls://a:1", /--key needs --cert/],
    ["--ca x --insecure tls://a:1", /cannot go together/],
    ["--alpn a,,b tls://a:1", /bad value 'a,,b' for --alpn/],
    ["--ws-text a:1", /needs a ws:/],
    ["--ws-origin * ws://a", /needs a ws:.* listener/],
    ["--ws-origin app.test -l ws://:1", /write an origin/],
    ["-H A:b a:1", /-H needs a ws:/],
    ["-H Upgrade:h2c ws://a", /cannot set Upgrade/],
    [`-H A:${"b".repeat(17_000)} ws://a`, /at most 16 KiB/],
    ["-X 5 a:1", /-X needs a proxy/],
    ["-x p -l 1", /-x needs a TCP/],
    ["-x p a:1 udp://a:1", /cannot carry UDP/],
    ["-X 4 -x http://p a:1", /-X disagrees/],
    ["-n -x p 127.0.0.1:1", /forbids looking up 'p'/],
    ["-x https://p a:1", /https:\/\/ is not supported/],
  ];
  for (const [line, why] of cases) assertMatch(refusal(() => plan(...line.split(" "))), why);
});

test("a header with a line break is refused, and its value is not printed", async (t) => {
  for (
    const header of [
      "A: secret\nB: c",
      "A: secret\rB",
      "A: secret\0b",
      "Bearer secret",
      "A\nB: secret",
    ]
  ) {
    assert(!refusal(() => plan("-H", header, "ws://a")).includes("secret"));
  }
  const { code, stderr } = await t.run(["-H", "A: b\r\nC: d", `ws://${t.listen().address}`]);
  assertEquals(code, 2);
  assertMatch(stderr, /A has a line break/);
});

test("a proxy's URL is read as people write it", () => {
  const read = (text: string) => parseProxy(text, "-x", "socks5");
  assertEquals(read(" SOCKS5h://Proxy.test/\r"), {
    kind: "socks5",
    host: "proxy.test",
    port: 1080,
  });
  assertEquals(read("http://[::1]"), { kind: "http", host: "::1", port: 3128 });
  const long = `me:secret${"x".repeat(250)}@p`;
  for (
    const text of ["me:secret", "socks4://me:secret@p", "http://me:secret@", "me:secret@p:0", long]
  ) {
    assert(!refusal(() => read(text)).includes("secret"), text);
  }
});

test("any password survives percent-encoding", () => {
  for (let seed = 1; seed <= 200; seed++) {
    const password = noise(seed, seed).slice();
    const text = `socks5://me:${password.toHex().replace(/../g, "%$&")}@p:1`;
    assertEquals(parseProxy(text, "-x", "http").login?.password, password);
  }
});

test("PEM reads the same however it was saved", { needs }, (t) => {
  for (const keyType of [undefined, "rsa:2048", "ed25519"]) {
    const { cert, key } = certificate(t, "a", { keyType });
    const expected = readIdentity(cert, key);
    const oldStyle = keyType === "ed25519" ? [] : ["-traditional"];
    const both = openssl("pkey", "-in", key, ...oldStyle) + Deno.readTextFileSync(cert);
    const utf16 = new Uint8Array(
      Uint16Array.from(`\ufeff${both}`, (each) => each.charCodeAt(0)).buffer,
    );
    const variants = [
      both.replaceAll("\n", "\r\n"),
      both.replaceAll("\n", "\r"),
      `\ufeff${both.trim()}`,
      `Bag Attributes\n  né: x\n${both.replace(/^/gm, "    ")}\nthe end`,
      both.replaceAll("\n", " "),
      JSON.stringify({ pem: both }),
      utf16,
    ];
    for (const variant of variants) {
      assertEquals(readIdentity(t.file("variant.pem", variant)), expected);
      assertEquals(readCertificates(t.path("variant.pem"), "--ca"), [expected.cert]);
    }
  }
});

test("a PEM file that will not do is refused with the reason", { needs }, async (t) => {
  const [{ cert, key }, other] = [certificate(t), certificate(t, "b", { keyType: "rsa:2048" })];
  const text = Deno.readTextFileSync(cert);
  const locked = (...more: string[]) =>
    t.file(`locked${more}`, openssl("pkey", "-in", key, "-aes128", "-passout", "pass:x", ...more));
  openssl("x509", "-in", cert, "-outform", "der", "-out", t.path("der"));
  const cases: [string, string | undefined, RegExp][] = [
    [cert, other.key, /key does not match/],
    [cert, undefined, /no private key; add --key/],
    [key, cert, /no certificate, only PRIVATE KEY/],
    [cert, locked(), /encrypted/],
    [cert, locked("-traditional"), /encrypted/],
    [t.path("der"), key, /not PEM/],
    [t.file("empty", ""), key, /empty, and so not PEM/],
    [t.file("cut", text + text.slice(0, 200)), key, /certificate 2 in it is damaged or cut short/],
    [t.path("missing"), key, /no such file/],
  ];
  for (const keyType of ["rsa:1024", "ec -pkeyopt ec_paramgen_curve:P-224"]) {
    const weak = certificate(t, "c", { keyType });
    cases.push([weak.cert, weak.key, /must be RSA of 2048 to 8192 bits/]);
  }
  for (const [first, second, why] of cases) {
    assertMatch(refusal(() => readIdentity(first, second)), why);
  }
  const { code, stderr } = await t.run(
    `-l tls://127.0.0.1:0 --cert ${cert} --key ${certificate(t).key}`,
  );
  assertEquals(code, 2);
  assertMatch(stderr, /^netrex: .*the key does not match the certificate.*\n$/);
});

test("a head is parted from what follows it, wherever the reads fall", async () => {
  for (let seed = 1; seed <= 200; seed++) {
    const [random, end, body] = [seededRandom(seed), seed % 2 ? "\r\n" : "\n", noise(seed, seed)];
    const head = ["HTTP/1.1 200 All good", "A: 1", "a:2 ", "", ""].join(end);
    const pieces = cutUp(concat([bytesOf(head), body]), random, 1 + seed % 60);
    const read = (buffer: Uint8Array) => {
      const piece = pieces.shift();
      if (piece) buffer.set(piece);
      return Promise.resolve(piece?.length ?? null);
    };
    const [{ start, headers }, wire] = await readHead({ read } as Wire, "response");
    assertEquals([start, [...headers]], [["HTTP/1.1", "200", "All good"], [["a", "1, 2"]]]);
    const [rest, buffer] = [[], new Uint8Array(64)] as [Uint8Array[], Uint8Array];
    for (let count; (count = await wire.read(buffer));) rest.push(buffer.slice(0, count));
    assertSameBytes(concat(rest), body);
  }
});

test("the ends of TLS records are known, wherever the reads fall", () => {
  for (let seed = 1; seed <= 100; seed++) {
    const random = seededRandom(seed);
    const sizes = Array.from({ length: 6 }, () => random() < 0.2 ? 0 : between(random, 1, 600));
    const records = sizes.map((size) =>
      concat([Uint8Array.of(23, 3, 3, size >> 8, size), noise(size)])
    );
    const ends = new Set(records.map((_, at) => concat(records.slice(0, at + 1)).length));
    const tracker = new RecordTracker();
    for (const piece of cutUp(concat(records), random, seed)) {
      tracker.see(piece);
      assertEquals(tracker.betweenRecords, ends.has(tracker.total));
    }
  }
});

test("messages come out whole, wherever the reads fall", () => {
  for (let seed = 1; seed <= 40; seed++) {
    const [random, masked] = [seededRandom(seed), seed % 2 === 0];
    const messages = [0, 125, 126, 65_535, 65_536, between(random, 1, 999)].map((size) =>
      noise(size, seed)
    );
    const stream = concat(messages.flatMap((each) => frameOf(OPCODES.binary, each, masked)));
    const parser = new FrameParser(masked);
    const found = cutUp(stream, random, seed * 200).flatMap((piece) => parser.parse(piece));
    assertEquals(found.map(({ kind }) => kind), messages.map(() => "binary"));
    found.forEach((each, at) => assertSameBytes((each as { data: Uint8Array }).data, messages[at]));
  }
});
