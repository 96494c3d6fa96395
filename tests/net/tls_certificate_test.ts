// Whom a TLS client and a TLS listener trust, and what each says when it does not.
import {
  assert,
  assertEquals,
  assertMatch,
  assertNotMatch,
  assertStringIncludes,
} from "@std/assert";
import { wireEndpoint } from "../../lib/base/wire.ts";
import { connectTls, TlsAcceptor } from "../../lib/net/tls/handshake.ts";
import { readIdentity } from "../../lib/net/tls/pem.ts";
import { type Certificate, certificate, fingerprint, openssl } from "../support/certificates.ts";
import { jsonLines } from "../support/data.ts";
import { test } from "../support/scope.ts";
import {
  assertFails,
  assertReverses,
  echoListener,
  needs,
  reverser,
  showing,
} from "../support/tls.ts";
import { wireOf } from "../support/tunnel.ts";

test(
  "--ca trusts a plain openssl certificate, and -v tells what was agreed",
  { needs },
  async (t) => {
    const own = certificate(t, "localhost", { names: "", keyType: "rsa:2048" });
    const { address, port } = await reverser(t, own, "-alpn two");
    const { stderr } = await assertReverses(t, `-v ${address} --ca ${own.cert} --alpn one,two`);
    assertMatch(stderr, /TLSv1\.3, TLS_\w+, ALPN two, certificate CN=localhost, .*expires \d{4}-/);
    assertStringIncludes(stderr, fingerprint(own));
    const json = await assertReverses(t, `-v --json --ssl localhost ${port} --ca ${own.cert}`);
    const event = jsonLines(json.stderr).find(({ version }) => version);
    assertEquals([event.version, event.certificate.sha256], ["TLSv1.3", fingerprint(own)]);
  },
);

test("the system's roots are trusted by default, and --ca replaces them", {
  needs: [...needs, "linux"],
}, async (t) => {
  const root = certificate(t, "Root");
  const { address } = await reverser(t, certificate(t, "localhost", { issuer: root }));
  const env = { SSL_CERT_FILE: root.cert };
  await assertReverses(t, address, env);
  const storeless = await t.run(address, { env: { SSL_CERT_FILE: t.path("missing") } });
  assertMatch(storeless.stderr, /unknown issuer/);
  await assertFails(t, address, /unknown issuer, CN=Root; trust it with --ca/);
  const other = await t.run(`${address} --ca ${certificate(t, "Other").cert}`, { env });
  assertEquals(other.code, 1);
  assertMatch(other.stderr, /unknown issuer, CN=Root; --ca does not hold it/);
});

test("chains verify whatever their keys and hashes", { needs }, async (t) => {
  const p384 = "ec -pkeyopt ec_paramgen_curve:P-384";
  const kinds: [keyType: string | undefined, signing: string][] = [
    ["rsa:2048", "-sha384"],
    ["rsa:2048", "-sha256 -sigopt rsa_padding_mode:pss -sigopt rsa_pss_saltlen:digest"],
    [p384, "-sha256"],
    [p384, "-sha384"],
    [undefined, "-sha384"],
    ["ec -pkeyopt ec_paramgen_curve:P-521", "-sha512"],
    ["ed25519", ""],
  ];
  await Promise.all(kinds.map(async ([keyType, words]) => {
    const signing = words.split(" ").filter(Boolean);
    const root = certificate(t, "Root", { keyType });
    const middle = certificate(t, "Middle", { issuer: root, authority: true, keyType, signing });
    const leaf = certificate(t, "leaf", { issuer: middle, keyType, signing });
    const { address } = await reverser(t, leaf, `-cert_chain ${middle.cert}`);
    await assertReverses(t, `${address} --ca ${root.cert}`);
  }));
});

test(
  "each way in which a certificate is bad has its own error",
  { needs },
  async (t) => {
    const issuer = certificate(t, "Root");
    const lapsed = certificate(t, "Lapsed", { issuer, authority: true, days: -1 });
    const plain = certificate(t, "Plain", { issuer });
    const namesake = certificate(t, "Root");
    const old = certificate(t, "Root", { issuer: namesake, names: "" });
    const forClients = ["-extfile", t.file("clients.cnf", "extendedKeyUsage=clientAuth\n")];
    const cases: [Certificate, RegExp, chain?: Certificate][] = [
      [certificate(t, "a", { issuer, days: -1 }), /its certificate expired on \d{4}-/],
      [
        certificate(t, "a", { issuer, names: "DNS:a.test" }),
        /wrong name: it is for a\.test, not localhost/,
      ],
      [certificate(t), /self-signed, so its issuer is unknown/],
      [certificate(t, "a", { issuer: namesake }), /unknown issuer/],
      [certificate(t, "a", { issuer: old }), /unknown issuer/, old],
      [certificate(t, "a", { issuer: plain }), /unknown issuer/, plain],
      [certificate(t, "a", { issuer: lapsed }), /its issuer CN=Lapsed expired/, lapsed],
      [certificate(t, "a", { issuer, signing: forClients }), /not valid for a server/],
      [
        certificate(t, "localhost", { issuer: namesake, names: "" }),
        /X\.509 version 1/,
      ],
    ];
    await Promise.all(cases.map(async ([shown, why, chain]) => {
      const { address } = await reverser(t, shown, chain ? `-cert_chain ${chain.cert}` : "");
      await assertFails(t, `${address} --ca ${issuer.cert}`, why);
    }));
  },
);

test("--insecure takes any certificate, and no variable turns it on", { needs }, async (t) => {
  const { address } = await reverser(t, certificate(t, "other", { names: "DNS:other.test" }));
  await assertReverses(t, `${address} --insecure`);
  const { code } = await t.run(address, { env: { NODE_TLS_REJECT_UNAUTHORIZED: "0" } });
  assertEquals(code, 1);
});

test("--sni is sent and verified, and an IP address is verified as one", { needs }, async (t) => {
  const [usual, named] = [certificate(t), certificate(t, "b", { names: "DNS:b.test" })];
  const { port } = await reverser(
    t,
    usual,
    `-servername b.test -cert2 ${named.cert} -key2 ${named.key}`,
  );
  await assertReverses(t, `tls://127.0.0.1:${port} --sni b.test --ca ${named.cert}`);
  await assertReverses(t, `tls://127.0.0.1:${port} --ca ${usual.cert}`);
  const nameOnly = await reverser(t, named);
  await assertFails(t, `tls://127.0.0.1:${nameOnly.port} --ca ${named.cert}`, /not 127\.0\.0\.1/);
});

test("a client certificate is sent, and its absence explained", { needs }, async (t) => {
  const [own, root] = [certificate(t), certificate(t, "Root")];
  const { address } = await reverser(t, own, `-Verify 1 -verify_return_error -CAfile ${root.cert}`);
  const target = `${address} --ca ${own.cert}`;
  await assertReverses(t, `${target} ${showing(certificate(t, "me", { issuer: root }))}`);
  await assertFails(t, target, /requires a client certificate; add --cert/);
  await assertFails(
    t,
    `${target} ${showing(certificate(t, "stranger"))}`,
    /refused our certificate/,
  );
});

test("--client-ca lets in only the clients that it vouches for", { needs }, async (t) => {
  const [own, root] = [certificate(t), certificate(t, "Root")];
  const middle = certificate(t, "Middle", { issuer: root, authority: true });
  const [listener, port] = await echoListener(t, `-v ${showing(own)} --client-ca ${root.cert}`);
  const client = (shown?: Certificate, more = "") =>
    t.spawn(
      `openssl s_client -quiet -connect 127.0.0.1:${port} ${
        shown ? `-cert ${shown.cert} -key ${shown.key}` : ""
      } ${more}`,
      { input: "ping\n" },
    );
  const namesake = certificate(t, "Root");
  const strangers = [
    undefined,
    certificate(t, "stranger"),
    certificate(t, "late", { issuer: root, days: -1 }),
    certificate(t, "forged", { issuer: namesake }),
    certificate(t, "old", { issuer: namesake, names: "" }),
  ];
  for (const stranger of strangers) assertEquals((await client(stranger).exit()).stdout, "");
  await listener.says(/handshake with \S+ failed: it showed no client certificate/);
  await assertFails(t, `tls://localhost:${port} --ca ${own.cert}`, /requires a client certificate/);
  assertNotMatch(listener.stderr, /Accepted/);
  await client(certificate(t, "friend", { issuer: root })).prints(/ping/);
  await client(certificate(t, "far", { issuer: middle }), `-cert_chain ${middle.cert}`).prints(
    /ping/,
  );
  await listener.says(/certificate CN=friend/);
});

test("a listener with no certificate makes one, and prints the fingerprint that clients see", {
  needs,
}, async (t) => {
  const [listener, port] = await echoListener(t, "--alpn x,y");
  const [, printed] = await listener.says(/Temporary certificate, SHA-256 fingerprint (\S+)/);
  const { stdout } = await t.spawn(`openssl s_client -connect 127.0.0.1:${port} -alpn y`, {
    input: "",
  }).exit();
  assertMatch(stdout, /ALPN protocol: y/);
  const cert = t.file("seen.pem", stdout);
  assertEquals(fingerprint({ cert, key: "" }), printed);
  assertEquals((await t.run(`tls://localhost:${port} --ca ${cert}`, { input: "hi" })).stdout, "hi");
  await assertFails(
    t,
    `tls://localhost:${port} --ca ${cert} --alpn z`,
    /no --alpn protocol in common/,
  );
});

test("a chain and its key serve from one untidy file, in any order", { needs }, async (t) => {
  const root = certificate(t, "Root");
  const middle = certificate(t, "Middle", { issuer: root, authority: true });
  const leaf = certificate(t, "leaf", { issuer: middle });
  const parts = [
    openssl("x509", "-text", "-in", middle.cert),
    openssl("ec", "-in", leaf.key),
    openssl("x509", "-in", leaf.cert),
  ];
  const file = t.file("all.pem", "\ufeff" + parts.join("a note\n").replaceAll("\n", " \r\n"));
  const [, port] = await echoListener(t, `--cert ${file}`);
  const client = t.spawn(
    `openssl s_client -quiet -verify_return_error -CAfile ${root.cert} -connect 127.0.0.1:${port}`,
    { input: "ping" },
  );
  await client.prints(/ping/);
  assert(!client.stderr.includes("verify error"));
});

test(
  "a client that rejects the certificate does not use up a one-time listener",
  { needs },
  async (t) => {
    const [listener, port] = await t.start("-l tls://127.0.0.1:0", { stdin: "null" });
    await assertFails(t, `tls://localhost:${port}`, /self-signed/);
    await listener.says(/handshake with \S+ failed/);
    assertEquals((await t.run(`tls://localhost:${port} --insecure`, { input: "hi" })).code, 0);
    const { code, stdout } = await listener.exit();
    assertEquals([code, stdout], [0, "hi"]);
  },
);

test(
  "each of many connections at once gets its own verdict",
  { needs: [...needs, "linux"] },
  async (t) => {
    const issuer = certificate(t, "Root");
    const forClients = ["-extfile", t.file("clients.cnf", "extendedKeyUsage=clientAuth\n")];
    const [[, good], [, bad]] = await Promise.all(
      [[], forClients].map((signing) =>
        echoListener(t, showing(certificate(t, "localhost", { issuer, signing })))
      ),
    );
    const targets = Array(15).fill(`tls://localhost:${good} tls://localhost:${bad}`).join(" ");
    const roots = t.file(
      "roots.pem",
      `-----BEGIN CERTIFICATE-----\nAAAA\n-----END CERTIFICATE-----\n${
        Deno.readTextFileSync(issuer.cert)
      }`,
    );
    const { stderr } = await t.run(`-zv ${targets}`, { env: { SSL_CERT_FILE: roots } });
    assertEquals(stderr.match(new RegExp(`${good} port .* succeeded`, "g"))?.length, 15);
    assertEquals(
      stderr.match(new RegExp(`${bad}: its certificate is not valid for a server`, "g"))?.length,
      15,
    );
  },
);

test(
  "both ends notice a refused client certificate, and the listener says why",
  { needs },
  async (t) => {
    const [own, root] = [certificate(t), certificate(t, "Root")];
    const cases: [Certificate, RegExp][] = [
      [certificate(t, "stranger"), /failed: its certificate is self-signed, and --client-ca/],
      [certificate(t, "late", { issuer: root, days: -1 }), /failed: its certificate has expired/],
      [certificate(t, "foreign", { issuer: own }), /failed: its certificate has an issuer that/],
      [certificate(t, "old", { issuer: root, names: "" }), /failed: its certificate .* version 1/],
    ];
    await Promise.all(cases.map(async ([shown, why]) => {
      const [listener, port] = await echoListener(t, `${showing(own)} --client-ca ${root.cert}`);
      await assertFails(
        t,
        `-d tls://localhost:${port} --ca ${own.cert} ${showing(shown)}`,
        /reset/,
      );
      await listener.says(why);
    }));
  },
);

test("--ca with a server's own certificate asks for its issuer's", { needs }, async (t) => {
  const leaf = certificate(t, "leaf", { issuer: certificate(t, "Root") });
  const { address } = await reverser(t, leaf);
  await assertFails(t, `${address} --ca ${leaf.cert}`, /issuer, CN=Root; --ca needs the issuer's/);
});

test("an endpoint has its peer's certificate only if that was verified", { needs }, async (t) => {
  const root = certificate(t, "Root");
  const { cert, key } = certificate(t, "friend", { issuer: root, names: "DNS:a.test,IP:::1" });
  const identity = readIdentity(cert, key);
  const remotes = async (clientCa?: string[]) => {
    const [server, { signal }] = [t.listen(), new AbortController()];
    const dialled = wireOf(await t.connect(server.port));
    const wires = await Promise.all([
      connectTls(dialled, "a.test", { insecure: true, identity }, signal),
      new TlsAcceptor(identity, { clientCa }).accept(wireOf(await server.accept()), signal),
    ]);
    return wires.map((wire) => t.own(wireEndpoint(wire, "TLS")).remote.certificate);
  };
  assertEquals(await remotes(), [undefined, undefined]);
  assertEquals(await remotes([Deno.readTextFileSync(root.cert)]), [
    undefined,
    {
      subject: "CN=friend",
      issuer: "CN=Root",
      commonName: "friend",
      names: ["a.test", "::1"],
      subjectFields: [["CN", "friend"]],
      issuerFields: [["CN", "Root"]],
    },
  ]);
});
