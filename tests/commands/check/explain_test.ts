// `--explain`: each kind of failure gets its own verdict. All of it runs in a namespace.
import { assert, assertEquals, assertMatch, assertNotMatch } from "@std/assert";
import { type Certificate, certificate } from "../../support/certificates.ts";
import { fails, passes, responder, resultsOf } from "../../support/checks.ts";
import { Host } from "../../support/namespaces.ts";
import { type Scope, test } from "../../support/scope.ts";

const needs = ["root", "ip", "ss", "nft", "openssl", "python3"];

/** Each port that it is given does as its name says. */
const SERVERS = `
import socket, sys, threading, time
def plain(client):
    while b"\\r\\n\\r\\n" not in client.recv(4096, socket.MSG_PEEK): time.sleep(0.05)
    client.recv(4096)
    client.sendall(b"HTTP/1.1 200 OK\\r\\nContent-Length: 0\\r\\n\\r\\n")
def slow(client):
    time.sleep(2.5)
    plain(client)
def greets(client): client.sendall(b"SSH-2.0-test\\r\\n"); client.recv(4096)
def closes(client): pass
def serve(act, client):
    with client: act(client)
def listen(act, listener):
    while True: threading.Thread(target=serve, args=(act, listener.accept()[0])).start()
for word in sys.argv[1:]:
    act, host, port = word.split(",")
    family = socket.AF_INET6 if ":" in host else socket.AF_INET
    listener = socket.create_server((host, int(port)), family=family)
    threading.Thread(target=listen, args=(globals()[act], listener)).start()
print("ready", flush=True)
threading.Event().wait()
`;

/** A host whose name server, and whose port 9, drop all that they are sent. */
async function isolatedHost(t: Scope) {
  const host = new Host(t);
  host.hosts("127.0.0.2 two.test\n127.0.0.3 two.test");
  const etc = `/etc/netns/${host.name}`;
  Deno.writeTextFileSync(`${etc}/nsswitch.conf`, "passwd: files\ngroup: files\nhosts: files dns\n");
  Deno.writeTextFileSync(`${etc}/resolv.conf`, "nameserver 127.0.0.53\noptions timeout:30\n");
  const rules = "table inet t { chain c { type filter hook input priority 0; " +
    "udp dport 53 drop; tcp dport 9 drop; }; }";
  assertEquals((await t.spawn(["nft", rules], { host }).exit()).code, 0);
  return host;
}

test("each kind of failure gets its own verdict", { needs }, async (t) => {
  const host = await isolatedHost(t);
  const root = certificate(t, "Root");
  const middle = certificate(t, "Middle", { issuer: root, authority: true, days: 6 });
  const lapsed = certificate(t, "Lapsed", { issuer: root, authority: true, days: -1 });
  const leaf = certificate(t, "leaf", { issuer: middle, days: 90 });
  const chain = `-cert_chain ${middle.cert}`;
  const secure: [port: number, Certificate, more?: string][] = [
    [441, leaf, chain],
    [442, leaf],
    [443, certificate(t, "leaf", { issuer: lapsed }), `-cert_chain ${lapsed.cert}`],
    [444, certificate(t, "leaf", { issuer: root, days: -1 })],
    [445, leaf, `${chain} -tls1_2 -cipher ECDHE-ECDSA-AES128-SHA256`],
    [446, leaf, `${chain} -tls1_2 -Verify 1`],
    [447, leaf, `${chain} -tls1_1 -cipher DEFAULT@SECLEVEL=0`],
    [448, leaf, `${chain} -tls1_3 -ciphersuites TLS_AES_128_CCM_SHA256`],
    [449, certificate(t)],
  ];
  for (const [port, { cert, key }, more = ""] of secure) {
    t.spawn(`openssl s_server -accept ${port} -www -cert ${cert} -key ${key} ${more}`, { host });
  }
  const plain = "plain,127.0.0.1,80 plain,::1,86 plain,127.0.0.3,83 slow,127.0.0.1,81 " +
    "greets,127.0.0.1,22 closes,127.0.0.1,82";
  await t.spawn(["python3", "-c", SERVERS, ...plain.split(" ")], { host }).prints(/ready/);
  for (const [port] of secure) await t.untilListening(port, host);

  const cases: [line: string, kind: string | undefined, said: RegExp][] = [
    ["db.test:5432 -w 2", "silent-resolver", /no answer from a name server.*127\.0\.0\.53/s],
    ["dns://db.test -w 2", "silent-resolver", /give the address/],
    ["two.test:9 -w 2", "dropped-syn", /127\.0\.0\.2:9: no answer.*firewall/s],
    ["127.0.0.1:86", "other-loopback", /listens on \[::1\]:86, and not on 127\.0\.0\.1:86/],
    ["http://[::1]", "other-loopback", /check 127\.0\.0\.1:80 or localhost/],
    ["localhost:86 -4", "other-loopback", /localhost without -4/],
    ["localhost:1", "refused", /nothing listens on 127\.0\.0\.1:1 or \[::1\]:1/],
    ["10.9.9.9:1", "unreachable", /no route/],
    ["localhost:80 -x http://127.0.0.1:1", "proxy", /cannot reach the proxy/],
    ["https://localhost:442", "missing-intermediate", /CN=Middle.*send its full chain/s],
    ["https://localhost:443", "expired-intermediate", /CN=Lapsed, .*issued by CN=Root, valid from/],
    ["https://localhost:444", "expired", /renew it/],
    ["https://localhost:449", "untrusted", /give --ca a copy/],
    ["https://two.test:441", "wrong-name", /--sni/],
    ["tls://localhost:441 --cert-days 30", "expiring", /issuer CN=Middle has 5 days left/],
    ["https://localhost:445", "cipher", /TLS 1\.2 with ECDHE-ECDSA-AES128-SHA256, which/],
    ["https://localhost:447", "cipher", /wants TLS 1\.1/],
    ["https://localhost:448", "cipher", /TLS 1\.3 with TLS_AES_128_CCM_SHA256/],
    ["https://localhost:446", "client-certificate", /--cert/],
    ["tls://localhost:22", "plain-port", /use tcp:\/\//],
    ["https://localhost:80 -w 2", "plain-port", /use http:\/\//],
    ["http://localhost:441", "tls-port", /use https:\/\//],
    ["redis://localhost:441", "tls-port", /use rediss:\/\//],
    ["http://localhost:81 -w 1", "slow", /use -w \d+s/],
    ["http://localhost:81 -w 1 --send x", "no-reply", /not sent again/],
    ["http://localhost:82", "closed-early", /--wait/],
    ["redis://localhost:22", "other-protocol", /> SSH-2\.0-test/],
    ["http://two.test:83", undefined, /two\.test: 127\S+, 127.*127\.0\.0\.3:83: connected/s],
    ["tls://localhost:441 --cert-days 4", undefined, /verified\nCN=leaf.*\nCN=Middle.*\nCN=Root/],
  ];
  const file = t.file("targets", cases.map(([line]) => line).join("\n"));
  const results = await resultsOf(t, `--explain --ca ${root.cert} --from ${file}`, { host });
  assertEquals(results.length, cases.length);
  cases.forEach(([line, kind, said], at) => {
    const { detail, stages, diagnosis } = results[at];
    const texts = stages.map(({ text }) => text);
    const all = [detail, ...texts, diagnosis?.cause, diagnosis?.advice].join("\n");
    assertEquals(diagnosis?.kind, kind, `${line}\n${all}`);
    assertMatch(all, said, line);
    if (kind === "missing-intermediate") assertNotMatch(diagnosis.advice, /--ca/);
  });
});

test("the plain line tells a silent name server from a dropped SYN", { needs }, async (t) => {
  const host = await isolatedHost(t);
  const targets = "-w 2 db.test:80 two.test:9 127.0.0.1:9";
  await Promise.all([targets, `${targets} --wait 3s`].map(async (words) => {
    const [name, named, address] = (await resultsOf(t, words, { host })).map(({ detail }) =>
      detail
    );
    assertMatch(name, /^timed out after \S+: no answer from a name server for db\.test$/);
    assertMatch(named, /: no answer from 127\.0\.0\.\d:9 or 127\.0\.0\.\d:9, so packets may be/);
    assertMatch(address, /: no answer from 127\.0\.0\.1:9, so packets may be dropped$/);
  }));
});

test("--explain shows the start of a failing reply, and no secret", async (t) => {
  const body = '{"error":"no hunter22 or t0ps3cret","session_id":"abcdef"}\n\x1b[2J##[error]\n';
  const { address } = responder(
    t,
    "HTTP/1.1 503 Busy\r\nServer: test\r\nSet-Cookie: id=crumbs\r\nX-Own: private\r\n" +
      `Content-Length: ${body.length - 4}\r\n\r\n${body.replace("\x1b[2J", "")}`,
  );
  const words = [`http://me:hunter22@${address}/`, "-H", "X-Token: t0ps3cret", "--explain"];
  const { stdout } = await fails(t, words, /^FAIL .*\n {6}connect {2}\S+: connected from .*s\)\n/);
  assertMatch(
    stdout,
    /> HTTP\/1\.1 503 Busy\n.*> Server: test\n.*> \{"error":"no \*\*\* or \*\*\*"/,
  );
  assertMatch(stdout, /\n {6}cause {4}.* 503\n {6}to do {4}.*--wait.*\n$/);
  assertNotMatch(stdout, /hunter22|t0ps3cret|abcdef|crumbs|private|##\[/);

  const passed = await passes(t, [...words, "--status", "503"], /reply +first byte \(.*\)\n$/);
  assert(!passed.stdout.includes("Busy\n"));
  assertEquals((await t.run(`check ${address} --explain --count 2`)).code, 2);
});
