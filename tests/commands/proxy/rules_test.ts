import { assert, assertEquals, assertThrows } from "@std/assert";
import { Failure, UsageError } from "../../../lib/base/errors.ts";
import { seededRandom } from "../../../lib/base/random.ts";
import { startingWith, type Wire } from "../../../lib/base/wire.ts";
import { parsePermit, permittedHosts } from "../../../lib/engine/proxy/permits.ts";
import { proxyHandshake } from "../../../lib/net/proxy/server/accept.ts";
import { BodyParser } from "../../../lib/protocols/http/body.ts";
import { targetOf } from "../../../lib/net/proxy/server/request.ts";
import { bytesOf } from "../../support/data.ts";

Deno.test("--permit matches names, domains, networks and ports", async () => {
  const cases: [permit: string, host: string, port: number, hosts: string[]][] = [
    ["db.test:5432", "DB.test.", 5432, ["db.test."]],
    ["db.test:5432", "db.test", 5433, []],
    ["db.test", "x.db.test", 1, []],
    ["*.shop.test:80,8000-8010", "a.b.shop.test", 8005, ["a.b.shop.test"]],
    ["*.shop.test", "shop.test", 80, []],
    ["*.shop.test", "myshop.test", 80, []],
    ["*:https", "any.test", 443, ["any.test"]],
    ["127.0.0.0/8", "localhost", 1, ["127.0.0.1"]],
    ["127.0.0.0/8", "::ffff:127.0.0.2", 1, ["127.0.0.2"]],
    ["127.0.0.1", "0x7f.2", 1, []],
    ["::1", "localhost", 1, ["::1"]],
    ["[fd00::/8]:22", "fd00::1", 22, ["fd00::1"]],
    ["fd00::/8", "::1", 22, []],
    ["localhost", "127.0.0.1", 1, []],
  ];
  for (const [permit, host, port, hosts] of cases) {
    const permits = [parsePermit(permit, "--permit")];
    assertEquals(await permittedHosts(permits, targetOf(host, port)!), hosts, `${permit} ${host}`);
  }
  for (const permit of ["", "a:", ":80", "a*.test", "*.", "*.1.2.3.4", "a/8", "a:99999", "a b"]) {
    assertThrows(() => parsePermit(permit, "--permit"), UsageError);
  }
});

Deno.test("a chunked body is measured alike however it is cut", () => {
  const random = seededRandom(1);
  const below = (limit: number) => Math.floor(random() * limit);
  for (let round = 0; round < 300; round++) {
    const chunks = Array.from({ length: below(5) }, () => "0\r\n\r\n".repeat(1 + below(9)));
    const body = chunks.map((data) => `${data.length.toString(16)}\r\n${data}\r\n`).join("") +
      `0\r\n${"A: b\r\n".repeat(below(2))}\r\n`;
    const [meter, all] = [
      new BodyParser("chunked", "request", "repair"),
      bytesOf(`${body}GET / HTTP/1.1\r\n\r\n`),
    ];
    let measured = 0;
    for (let at = 0; at < all.length;) measured += meter.read(all.subarray(at, at += below(9)), 0);
    assertEquals(measured, body.length);
  }
  for (
    const garbled of [
      "x\r\n",
      "1\r\nab\r\n",
      "-1\r\n",
      "1\n",
      "1;a\nb\r\n",
      "1\r\na\n",
      "1".repeat(9000),
    ]
  ) {
    assertThrows(
      () => new BodyParser("chunked", "request", "repair").read(bytesOf(garbled), 0),
      Failure,
    );
  }
});

Deno.test("a damaged request gets in only with its login whole, or fails with a cause", async () => {
  const ended: Wire = {
    ...{ local: { host: "test" }, remote: { host: "test" }, close() {}, reset() {} },
    read: () => Promise.resolve(null),
    write: (bytes) => Promise.resolve(bytes.length),
    closeWrite: () => Promise.resolve(),
  };
  let loggedIn = false;
  const greet = proxyHandshake({
    protocols: ["HTTP", "SOCKS5"],
    isLogin: (user, password) => Promise.resolve(loggedIn = `${user}:${password}` === "120:121"),
  });
  const login = "Proxy-Authorization: Basic eDp5\r\n\r\n";
  const samples = [
    Uint8Array.of(5, 1, 2, 1, 1, 120, 1, 121, 5, 1, 0, 3, 2, 100, 98, 0, 80),
    bytesOf(`CONNECT [::1]:80 HTTP/1.1\r\n${login}`),
    bytesOf(`PUT http://db/a HTTP/1.1\r\nContent-Length: 0\r\n${login}`),
  ];
  const random = seededRandom(2);
  const outcomes = { granted: 0, refused: 0 };
  for (let round = 0; round < 1500; round++) {
    const bytes = samples[round % samples.length].slice();
    bytes[Math.floor(random() * bytes.length)] = random() * 256;
    loggedIn = false;
    const wire = startingWith(bytes, ended);
    const outcome = await greet(wire, new AbortController().signal).catch((error) => error);
    assert(outcome instanceof Failure || (loggedIn && outcome.target.port > 0), `${outcome}`);
    outcomes[outcome instanceof Failure ? "refused" : "granted"]++;
  }
  assert(outcomes.granted > 50 && outcomes.refused > 50);
});
