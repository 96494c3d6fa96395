// A plain http:// target through an HTTP proxy.
import { assertEquals, assertMatch, assertNotMatch } from "@std/assert";
import { fails, passes, readRequest, responder } from "../../support/checks.ts";
import { type Scope, test } from "../../support/scope.ts";

const reply = (status: string, body = "") =>
  `HTTP/1.1 ${status}\r\nContent-Length: ${body.length}\r\n\r\n${body}`;

/** A proxy that dials nobody. `answer` gives its reply to each request. */
function mockProxy(t: Scope, answer: (request: string) => string) {
  const heard: string[] = [];
  const { address } = t.listen().serve(async (socket) => {
    do {
      heard.push(await readRequest(socket));
      await socket.send(answer(heard.at(-1)!));
    } while (heard.at(-1)!.startsWith("CONNECT"));
  });
  return { address, heard, lines: () => heard.splice(0).map((it) => it.split(" HTTP/")[0]) };
}

test("a proxy that allows CONNECT to port 443 alone forwards the request", {
  needs: ["tinyproxy", "ss"],
}, async (t) => {
  const [port, { address }] = [t.freePort(), responder(t, reply("200 OK", "up"))];
  const settings = `Port ${port}\nListen 127.0.0.1\nConnectPort 443\nBasicAuth me hunter22\n`;
  t.spawn(["tinyproxy", "-d", "-c", t.file("conf", settings)]);
  await t.untilListening(port);
  const target = `http://${address}/ --expect up`;
  await passes(t, `${target} -x http://me:hunter22@127.0.0.1:${port}`);
  await fails(t, `${target} -x http://127.0.0.1:${port}`, /it wants a user name and password/);
  await fails(t, `${address} -x http://me:hunter22@127.0.0.1:${port}`, /refused the request/);
});

test("the proxy gets the whole URL and its own login, which is never shown", async (t) => {
  const proxy = mockProxy(
    t,
    (request) => reply("502 Bad Gateway", request.replaceAll("\r\n", " ")),
  );
  const words = `http://u:p@site.test:81/a?b -x http://me:hunter22@${proxy.address} --explain`;
  const { stdout } = await fails(t, words, /got 502/);
  assertMatch(
    proxy.heard[0],
    /^GET http:\/\/site\.test:81\/a\?b HTTP\/1\.1\r\nHost: site\.test:81/,
  );
  assertMatch(proxy.heard[0], /\nAuthorization: Basic dTpw\r.*\nProxy-Authorization: Basic bWU6/s);
  assertNotMatch(stdout, /hunter22|bWU6/);
});

test("a proxy that only makes tunnels is asked for one, as any is for --closed", async (t) => {
  const proxy = mockProxy(
    t,
    (request) => reply(request.startsWith("GET http:") ? "405 No" : "200 OK"),
  );
  const words = `http://site.test/ -x http://me:hunter22@${proxy.address}`;
  await passes(t, words);
  assertNotMatch(proxy.heard[2], /Proxy-Authorization/);
  assertEquals(proxy.lines(), ["GET http://site.test/", "CONNECT site.test:80", "GET /"]);
  await fails(t, `${words} --closed`, /still up/);
  assertEquals(proxy.lines(), ["CONNECT site.test:80", "GET /"]);
});

test("--proxy env takes http_proxy for plain HTTP alone", async (t) => {
  const [plain, other] = [1, 2].map(() => mockProxy(t, () => reply("200 OK")));
  const env = { http_proxy: plain.address, https_proxy: other.address, no_proxy: "", NO_PROXY: "" };
  await passes(t, "http://site.test/ site.test:22 --proxy env", undefined, { env });
  assertEquals([plain.lines(), other.lines()], [["GET http://site.test/"], [
    "CONNECT site.test:22",
  ]]);
});
