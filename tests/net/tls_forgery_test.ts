// Peers that hold no key, or no right to a name, and hide that behind what the runtime cannot parse.
import { assert, assertEquals, assertMatch, assertNotMatch } from "@std/assert";
import { Buffer } from "node:buffer";
import { sign } from "node:crypto";
import tls from "node:tls";
import { pemBlocks, toPem } from "../../lib/net/tls/pem.ts";
import { type Certificate, certificate } from "../support/certificates.ts";
import { fails, resultsOf } from "../support/checks.ts";
import { impostor, type Showing } from "../support/impostor.ts";
import { type Scope, test } from "../support/scope.ts";
import { assertFails, echoListener, needs, showing } from "../support/tls.ts";
import { spawnExpose } from "../support/tunnel.ts";

const VERSIONS = ["1.2", "1.3"] as const;
const read = Deno.readTextFileSync;
const derOf = ({ cert }: Certificate) => Buffer.from(pemBlocks(read(cert))[0].der!);
const hex = (digits: string) => Buffer.from(digits, "hex");

function element(tag: number, ...parts: Uint8Array[]) {
  const { length } = Buffer.concat(parts);
  const size = length < 128
    ? [length]
    : length < 256
    ? [0x81, length]
    : [0x82, length >> 8, length];
  return Buffer.concat([Uint8Array.of(tag, ...size), ...parts]);
}

/** The content of its signed part, its algorithm and its signature. Both outer lengths take two bytes. */
function partsOf(der: Buffer) {
  const long = der[5] === 0x82;
  const [start, length] = long ? [8, der.readUInt16BE(6)] : [7, der[6]];
  const end = start + length;
  return [der.subarray(start, end), der.subarray(end, end + 12), der.subarray(end + 14)];
}

/** What the issuer would have made, had it been asked to sign those bytes instead. */
function reissued(shown: Certificate, { key }: Certificate, from: string, to: string) {
  const [content, algorithm] = partsOf(derOf(shown));
  assert(content.toString("hex").includes(from));
  const signed = element(0x30, hex(content.toString("hex").replace(from, to)));
  return element(0x30, signed, algorithm, element(3, hex("00"), sign("sha256", signed, read(key))));
}

/** Changes that need no key, since they leave the signed part alone. */
const ALTERATIONS: Record<string, (der: Buffer) => Buffer> = {
  "a byte appended": (der) => Buffer.concat([der, hex("00")]),
  "an element appended": (der) => Buffer.concat([der, hex("0500")]),
  "in PEM": (der) => Buffer.from(toPem("CERTIFICATE", der)),
  "a padded length": (der) => Buffer.concat([hex("308300"), der.subarray(2)]),
  "an element after the signature": (der) => element(0x30, der.subarray(4), hex("0500")),
  "a padded length of the signature": (der) => {
    const [content, algorithm, bits] = partsOf(der);
    const padded = Uint8Array.of(3, 0x81, bits.length);
    return element(0x30, element(0x30, content), algorithm, padded, bits);
  },
};

/** Checks every case over both versions of TLS. A case with no pattern must be trusted. */
async function assertVerdicts(
  t: Scope,
  root: Certificate,
  cases: [name: string, chain: Uint8Array[], key: string, why?: RegExp][],
) {
  const servers = cases.flatMap(([name, chain, key, why]) =>
    VERSIONS.map((version) => ({
      name,
      why,
      version,
      server: impostor(t, { version, chain, key }),
    }))
  );
  const urls = servers.map(({ server }) => `https://user:secret@localhost:${server.port}/`);
  const results = await resultsOf(t, [...urls, "--ca", root.cert]);
  for (const { name, why, version, server } of servers) {
    const result = results.find(({ target }) => target.includes(`:${server.port}/`));
    const label = `${name}, TLS ${version}: ${result.detail}`;
    assertEquals(server.trusted, why ? 0 : 1, label);
    if (why) assertMatch(result.detail, why, label);
  }
}

test("a server that does not hold its certificate's key is sent nothing", { needs }, async (t) => {
  const root = certificate(t, "Root");
  const leaf = certificate(t, "localhost", { issuer: root });
  const old = certificate(t, "localhost", { issuer: root, names: "" });
  const { key } = certificate(t, "Thief");
  const [content] = partsOf(derOf(leaf));
  const extensions = /a3..30..30..0603551d/.exec(content.toString("hex"))![0];
  // The issuer signed this one: a unique id is legal, and only the runtime fails to parse it.
  const withId = reissued(leaf, root, extensions, `82020001${extensions}`);
  await assertVerdicts(t, root, [
    ["the real server", [derOf(leaf)], leaf.key],
    ["as issued", [derOf(leaf)], key, /did not prove that it holds the key/],
    ["version 1", [derOf(old)], key, /version 1, .* issue it again with a subjectAltName/],
    ["a unique id", [withId], key, /not valid DER/],
    ["no certificate at all", [hex("0500")], key, /not valid DER/],
    ...Object.entries(ALTERATIONS).map(([name, alter]) =>
      [name, [alter(derOf(leaf))], key, /not valid DER/] as never
    ),
  ]);
});

test("an authority cannot pass its limits by what the runtime fails to parse", {
  needs,
}, async (t) => {
  const root = certificate(t, "Root");
  const authority = (extension: string, issuer = root) => {
    const signing = ["-extfile", t.file(crypto.randomUUID(), extension)];
    return certificate(t, crypto.randomUUID(), { issuer, authority: true, names: "", signing });
  };
  const elsewhere = authority("nameConstraints=critical,permitted;DNS:other.test");
  const here = authority("nameConstraints=critical,permitted;DNS:localhost");
  const barred = authority("nameConstraints=critical,excluded;DNS:localhost");
  const forMail = authority("extendedKeyUsage=emailProtection");
  const unknown = authority("2.5.29.99=critical,DER:0500");
  const last = authority("basicConstraints=critical,CA:TRUE,pathlen:0");
  const beyond = authority("keyUsage=keyCertSign", last);
  const names = "DNS:localhost,DNS:x.other.test";
  const under = (name: string, issuers: Certificate[], why?: RegExp, own = names) => {
    const leaf = certificate(t, "localhost", { issuer: issuers[0], names: own });
    const above = issuers.map(derOf);
    const altered = [ALTERATIONS["a padded length"](above[0]), ...above.slice(1)];
    return [
      [name, [derOf(leaf), ...above], leaf.key, why],
      [`${name}, altered`, [derOf(leaf), ...altered], leaf.key, why ?? /not valid DER/],
    ] as never[];
  };
  // Its first name has a tag that no kind of name has.
  const odd = certificate(t, "a", { issuer: elsewhere, names: "DNS:zz,DNS:localhost" });
  const oddName = reissued(odd, elsewhere, "82027a7a", "8f027a7a");
  const outside = /may not vouch for localhost/;
  await assertVerdicts(t, root, [
    ...under("within its names", [here], undefined, "DNS:localhost"),
    ...under("a second name outside them", [here], /may not vouch for x\.other\.test/),
    ...under("outside its names", [elsewhere], outside),
    ...under("an excluded name", [barred], outside),
    ...under("a common name alone", [elsewhere], outside, "email:a@other.test"),
    ...under("for mail only", [forMail], /issuer \S+ is not valid for a server/),
    ...under("an unknown extension", [unknown], /critical extension/),
    ...under("too long a chain", [beyond, last], /so long a chain/),
    ["a name that does not parse", [oddName, derOf(elsewhere)], odd.key, outside],
    ["an issuer that is no certificate", [oddName, hex("0500")], odd.key, /not valid DER/],
  ]);
});

test("a name with a comma in it does not pass for two", { needs }, async (t) => {
  const root = certificate(t, "Root");
  const leaf = certificate(t, "a", { issuer: root, names: "DNS:a.test--DNS-localhost" });
  const [from, to] = ["--DNS-", ", DNS:"].map((text) => Buffer.from(text).toString("hex"));
  await assertVerdicts(t, root, [["", [reissued(leaf, root, from, to)], leaf.key, /wrong name/]]);
});

test("no kind of client trusts a server without the key", { needs }, async (t) => {
  const root = certificate(t, "Root");
  const chain = [ALTERATIONS["a padded length"](derOf(certificate(t, "a", { issuer: root })))];
  const shown: Showing = { version: "1.3", chain, key: certificate(t, "Thief").key };
  const server = impostor(t, shown);
  const [at, ca] = [`localhost:${server.port}`, `--ca ${root.cert}`];
  const schemes = ["tls", "wss", "rediss", "amqps", "mqtts", "smtps", "grpcs"];
  const inPem = impostor(t, { ...shown, chain: [ALTERATIONS["in PEM"](derOf(root))] });
  const agreesToTls = (socket) => socket.read(8).then(() => socket.send("S"));
  const postgres = impostor(t, { ...shown, before: agreesToTls });
  const database = `postgres://user:secret@localhost:${postgres.port}/db?sslmode=verify-full`;
  await fails(t, [database, "--ca", root.cert, "--query", "select 1"], /not valid DER/);
  const [results] = await Promise.all([
    resultsOf(t, `${schemes.map((scheme) => `${scheme}://${at}`).join(" ")} ${ca}`),
    ...[server, inPem].map(({ port }) => spawnExpose(t, "9", port).says(/is not valid DER/)),
    assertFails(t, `tls://${at} ${ca}`, /not valid DER/),
    assertFails(t, `wss://${at} ${ca}`, /not valid DER/),
  ]);
  assertEquals(results.map(({ detail }) => /not valid DER/.test(detail)), schemes.map(() => true));
  assertEquals([server.trusted, inPem.trusted, postgres.trusted], [0, 0, 0]);
});

test("--client-ca admits no client without the key or the right", { needs }, async (t) => {
  const [own, root, thief] = [certificate(t), certificate(t, "Root"), certificate(t, "Thief")];
  const [listener, port] = await echoListener(t, `-v ${showing(own)} --client-ca ${root.cert}`);
  const signing = (extension: string) => ["-extfile", t.file(crypto.randomUUID(), extension)];
  const limits = signing("nameConstraints=critical,permitted;DNS:other.test");
  const middle = certificate(t, "Middle", {
    issuer: root,
    authority: true,
    names: "",
    signing: limits,
  });
  const beyond = certificate(t, "a", { issuer: middle });
  const altered = toPem("CERTIFICATE", ALTERATIONS["a byte appended"](derOf(middle)));
  const friend = certificate(t, "friend", { issuer: root });
  const echoed = (maxVersion, cert: string, key: string) =>
    new Promise((resolve) => {
      const options = { cert, key: read(key), maxVersion, rejectUnauthorized: false };
      const socket = tls.connect({ host: "127.0.0.1", port, ...options }, () => socket.write("hi"));
      let heard = false;
      socket.on("data", () => (heard = true, socket.destroy()));
      socket.on("error", () => {}).on("close", () => resolve(heard));
    });
  const old = read(certificate(t, "old", { issuer: root, names: "" }).cert);
  for (const version of ["TLSv1.2", "TLSv1.3"]) {
    assertEquals(await echoed(version, old, thief.key), false);
    assertEquals(await echoed(version, read(beyond.cert) + altered, beyond.key), false);
  }
  assertNotMatch(listener.stderr, /Accepted/);
  assertEquals(await echoed("TLSv1.3", read(friend.cert), friend.key), true);

  // The runtime hands a ticket even to a client that it refuses, and does not judge it again.
  const server = certificate(t, "server", {
    issuer: root,
    signing: signing("extendedKeyUsage=serverAuth"),
  });
  const client = `openssl s_client -quiet -tls1_2 -connect 127.0.0.1:${port}`;
  const ticket = t.path("ticket");
  const first = `${client} -cert ${server.cert} -key ${server.key} -sess_out ${ticket}`;
  assertEquals((await t.spawn(first, { input: "ping" }).exit()).stdout, "");
  const again = t.spawn(`${client} -sess_in ${ticket}`, { input: "ping" });
  assertEquals((await again.exit()).stdout, "");
  assertNotMatch(again.stderr, /session file/);
});
