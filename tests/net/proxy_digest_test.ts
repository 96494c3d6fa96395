import { assert, assertEquals, assertMatch } from "@std/assert";
import { digestLogin, responseFor, schemesIn } from "../../lib/net/proxy/digest.ts";
import { DigestLogins } from "../../lib/net/proxy/server/digest.ts";
import { test } from "../support/scope.ts";

const secretOf = (user: string, password: string) => ({
  user: new TextEncoder().encode(user),
  password: new TextEncoder().encode(password),
});
const ME = secretOf('m"é', "hunter2");

Deno.test("Digest gives the responses of RFC 7616, section 3.9.1", () => {
  const login = {
    ...{ realm: "http-auth@example.org", uri: "/dir/index.html", qop: "auth", nc: "00000001" },
    nonce: "7ypf/xlj9XXwfDPEoM4URrv/xwf94BcCAzFZH4GiTo0v",
    cnonce: "f2/wE4q74E6zIJEtWaHKaf5wv/H5QzzpXusqGemxURZJ",
  };
  const responses = ["MD5", "SHA-256", "other"].map((algorithm) =>
    responseFor(
      new Map(Object.entries({ ...login, algorithm })),
      "GET",
      secretOf("Mufasa", "Circle of Life"),
    )
  );
  assertEquals(responses, [
    "8ca523f5e9506fed4657c9700eebdbec",
    "753927fa0e85d155564e2e272a28d1802ca10daf4496794697cf8db5856cb6c1",
    undefined,
  ]);
});

Deno.test("the strongest challenge that can be met is answered", () => {
  const answered = (header: string) =>
    schemesIn(digestLogin(header, "a:1", ME) ?? "")[0]?.[1].get("nonce");
  const cases = {
    'Basic realm="Digest nonce=0", NTLM, digest NONCE="a,\\"b"': 'a,"b',
    "Digest nonce=1, Digest nonce=2, algorithm=SHA-256": "2",
    'Digest nonce=1, qop="auth-int", Digest nonce=2, qop="auth-int, auth"': "2",
    "Digest nonce=1, algorithm=MD5-sess": undefined,
    "Digest realm=r, Basic nonce=1": undefined,
  };
  for (const [header, nonce] of Object.entries(cases)) {
    assertEquals(answered(header), nonce, header);
  }
  assertEquals(digestLogin("Digest nonce=1", "a:1", secretOf("me\r\nX", "")), undefined);
});

Deno.test("the server takes a login once, for its own request and challenge", () => {
  const server = new DigestLogins([ME]);
  const fresh = (secret = ME) => digestLogin(server.challenge(), "a:1", secret)!;
  const login = fresh();
  assert(server.admits(login, "CONNECT", "a:1"));
  const refused = [
    [login, "CONNECT", "a:1"],
    [fresh(), "CONNECT", "b:1"],
    [fresh(), "GET", "a:1"],
    [fresh(secretOf('m"é', "hunter3")), "CONNECT", "a:1"],
    [fresh().replace(/response="\w+"/, "algorithm=other"), "CONNECT", "a:1"],
    [digestLogin('Digest realm="netrex", nonce="mine"', "a:1", ME)!, "CONNECT", "a:1"],
    ["", "CONNECT", "a:1"],
  ] as const;
  for (const [header, method, target] of refused) {
    assert(!server.admits(header, method, target), header);
  }
});

test("a proxy that wants Digest is answered once, and then given up on", async (t) => {
  const proxy = t.listen();
  const client = t.netrex(`--proxy http://me:hunter2@${proxy.address} 127.0.0.1:1`);
  for (const scheme of [/: Basic /, /: Digest .*response="\w{32}"/]) {
    const socket = await proxy.accept();
    await socket.end("HTTP/1.0 407 No\r\nProxy-Authenticate: Digest realm=r, nonce=1\r\n\r\n");
    assertMatch(await socket.text(), scheme);
  }
  const { code, stderr } = await client.exit();
  assertEquals(code, 1);
  assertMatch(stderr, /refused the user name and password/);
});
