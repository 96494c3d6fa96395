// `--require-login`, the hint that points to it, and Redis Sentinel.
import { assertEquals, assertMatch } from "@std/assert";
import {
  fails,
  loginsGive,
  passes,
  responder,
  resultsOf,
  usualLogins,
} from "../../support/checks.ts";
import { NETREX, type Scope, test } from "../../support/scope.ts";
import { redisServer } from "../../support/services.ts";

test("Redis passes --require-login only with a login and a database that work", {
  needs: ["redis-server", "script"],
}, async (t) => {
  const [open, closed] = [t.freePort(), t.freePort()];
  await redisServer(t, open).prints(/Ready to accept/);
  await redisServer(t, closed, "--requirepass", "other", "--user", "me", "on", ">right", "+select")
    .prints(/Ready to accept/);
  await loginsGive(t, {
    ...usualLogins((login) => `redis://${login}127.0.0.1:${closed}/1`),
    [`redis://:other@127.0.0.1:${closed}/99`]: /^FAIL .*DB index is out of range/,
    [`redis://127.0.0.1:${open}`]: /^ok .*no login needed/,
    [`redis://me:right@127.0.0.1:${open}`]: /^FAIL .*WRONGPASS/,
  });

  // The hint is in the line only where a person reads it.
  const wrong = `redis://:wrong@127.0.0.1:${closed}`;
  const { stderr } = await passes(t, wrong, /^ok .*login was refused\) \([^()]*1 try\)\n$/);
  assertMatch(stderr, /^redis:\S+ --require-login would fail this\n$/);
  assertEquals((await passes(t, `${wrong} --quiet`, /^$/)).stderr, "");
  assertEquals((await passes(t, `redis://:other@127.0.0.1:${closed}`)).stderr, "");
  assertEquals((await resultsOf(t, wrong))[0].login, "refused");
  const command = `"${NETREX}" check -w 30 ${wrong}`;
  const onTerminal = await t.spawn(["script", "-qec", command, "/dev/null"]).exit();
  assertMatch(onTerminal.stdout, /1 try\); --require-login would fail this\r\n$/);
});

test("--require-login is refused where it can test nothing, and fails HTTP's 401", async (t) => {
  const cases = {
    "localhost:1": /needs a service that has a login/,
    "redis://localhost:1 sqlserver://localhost:1": /cannot log in to sqlserver:/,
    "redis://localhost:1 --closed": /cannot go with --closed/,
    "mongodb://localhost:1/?authMechanism=MONGODB-AWS": /cannot obey authMechanism/,
    "kafka://localhost:1?sasl.mechanism=GSSAPI": /cannot obey sasl.mechanism/,
  };
  await Promise.all(
    Object.entries(cases).map(async ([words, message]) => {
      const { code, stderr } = await t.run(`check --require-login ${words}`);
      assertMatch(stderr, message);
      assertEquals(code, 2);
    }),
  );
  const { address } = responder(t, "HTTP/1.1 401 No\r\nContent-Length: 0\r\n\r\n");
  await fails(
    t,
    `http://${address} --status 200-499 --require-login`,
    /wanted 200-499 and a login/,
  );
});

/** Debian has no Kafka, so this broker has SASL alone. librdkafka logs in to it as a witness. */
const BROKER = String.raw`
import base64, hashlib, hmac, socketserver, struct, sys
offered = sys.argv[1:]
text = lambda value: struct.pack(">h", len(value)) + value.encode()
class Client(socketserver.StreamRequestHandler):
    def handle(self):
        self.first = None
        while size := self.rfile.read(4):
            request = self.rfile.read(struct.unpack(">i", size)[0])
            api, version, id, skip = struct.unpack(">hhih", request[:10])
            body, goes_on = request[10 + skip:], True
            if api == 18:
                apis = [(0, 0, 3), (3, 0, 4), (17, 0, 1), (18, 0, 0), (36, 0, 0)]
                reply = struct.pack(">hi", 35 if version else 0, 5) + b"".join(struct.pack(">hhh", *each) for each in apis)
            elif api == 17:
                self.mechanism = body[2:].decode()
                goes_on = self.mechanism in offered
                reply = struct.pack(">hi", 0 if goes_on else 33, len(offered)) + b"".join(map(text, offered))
            elif api == 36:
                answer = self.answer(body[4:].decode())
                goes_on = answer is not None
                status = struct.pack(">hh", 0, -1) if goes_on else struct.pack(">h", 58) + text("Invalid credentials")
                reply = status + struct.pack(">i", len(answer or "")) + (answer or "").encode()
            else: return
            self.wfile.write(struct.pack(">ii", len(reply) + 4, id) + reply)
            if not goes_on: return
    def answer(self, message):
        if self.mechanism == "PLAIN": return "" if message == "\0me\0right" else None
        if not self.first:
            self.first, self.challenge = message[3:], "r=%sown,s=c2FsdA==,i=4096" % message.split("r=")[1]
            return self.challenge
        name, (last, proof) = "sha" + self.mechanism[-3:], message.split(",p=")
        salted = hashlib.pbkdf2_hmac(name, b"right", b"salt", 4096)
        sign = lambda key, data: hmac.digest(key, data.encode(), name)
        key, all = sign(salted, "Client Key"), ",".join([self.first, self.challenge, last])
        if base64.b64decode(proof) != bytes(a ^ b for a, b in zip(key, sign(hashlib.new(name, key).digest(), all))): return
        return "v=" + base64.b64encode(sign(sign(salted, "Server Key"), all)).decode()
server = socketserver.ThreadingTCPServer(("127.0.0.1", 0), Client)
print(server.server_address[1])
server.serve_forever()`;

test("Kafka passes --require-login with PLAIN and SCRAM", {
  needs: ["python3", "kcat"],
}, async (t) => {
  await Promise.all(["PLAIN", "SCRAM-SHA-256", "SCRAM-SHA-512"].map(async (mechanism) => {
    const [, port] = await t.spawn(["python3", "-uc", BROKER, mechanism]).prints(/(\d+)\n/);
    const settings = `security.protocol=SASL_PLAINTEXT sasl.mechanism=${mechanism} ` +
      "sasl.username=me sasl.password=right";
    const witness = t.spawn(
      `kcat -b 127.0.0.1:${port} -L -d broker -X ${settings.replaceAll(" ", " -X ")}`,
    );
    await witness.says(/AUTH_REQ -> UP/);
    witness.kill("SIGKILL");
    await loginsGive(t, {
      ...usualLogins((login) => `kafka://${login}127.0.0.1:${port}`),
      [`kafka://127.0.0.1:${port}?${settings.replaceAll(" ", "&")}`]: RegExp(
        `${mechanism}, logged in`,
      ),
    });
  }));
});

async function sentinel(t: Scope, ...lines: string[]) {
  const port = t.freePort();
  const config = t.file(
    `sentinel-${port}`,
    [`port ${port}`, "bind 127.0.0.1", ...lines, ""].join("\n"),
  );
  await t.spawn(["redis-server", config, "--sentinel"]).prints(/Sentinel ID/);
  return `127.0.0.1:${port}`;
}

test("a sentinel passes only if the master that it names does", {
  needs: ["redis-server"],
}, async (t) => {
  const [port, replica, dead] = [t.freePort(), t.freePort(), t.freePort()];
  const master = redisServer(t, port, "--requirepass", "right");
  await master.prints(/Ready to accept/);
  await redisServer(t, replica, "--replicaof", "127.0.0.1", dead).prints(/Ready to accept/);
  const watch = (name: string, port: number) =>
    `sentinel monitor ${name} 127.0.0.1 ${port} 1\nsentinel down-after-milliseconds ${name} 600000`;
  const shop = [watch("shop", port), "sentinel auth-pass shop right"];
  const [one, many, empty] = await Promise.all([
    sentinel(t, ...shop),
    sentinel(t, ...shop, watch("gone", dead), watch("demoted", replica), "requirepass own"),
    sentinel(t),
  ]);
  const own = "sentinel_password=own";
  const ready = RegExp(`master shop at 127.0.0.1:${port}: accepting clients$`);
  const cases: [string, boolean, RegExp][] = [
    [`redis+sentinel://:right@127.0.0.1:${dead},${one}/shop/0`, true, ready],
    [`redis-sentinel://right@${one}/0#shop`, true, ready],
    [`redis-sentinel://right@${many}?sentinelMasterId=shop&${own}`, true, ready],
    [`sentinel://:right@127.0.0.1:${dead}/0;sentinel://:right@${one}/0`, true, ready],
    [`${one},serviceName=shop,password=right`, true, ready],
    [`redis+sentinel://${one}/shop`, true, /password required/],
    [`redis+sentinel://${one}/other`, false, /No such master/],
    [`redis+sentinel://${many}/gone?${own}`, false, /master gone at .*: connection refused/],
    [`redis+sentinel://${many}/demoted?${own}`, false, /it is a replica/],
    [`sentinel://${many}?${own}`, false, /master (gone|demoted)/],
    [`sentinel://${many}/shop`, false, /the sentinel wants a login/],
    [`sentinel://${empty}`, false, /watches no master/],
    [`sentinel://127.0.0.1:${replica}`, false, /it is no sentinel/],
  ];
  const results = await resultsOf(t, cases.map(([url]) => url));
  for (const [at, [url, ok, detail]] of cases.entries()) {
    assertMatch(results[at].detail, detail, `${url}: ${results[at].detail}`);
    assertEquals(results[at].ok, ok, url);
  }
  await loginsGive(t, {
    [`sentinel://:right@${one}/shop`]: /^ok .*logged in/,
    [`sentinel://:wrong@${one}/shop`]: /^FAIL .*WRONGPASS/,
  });
  master.kill("SIGKILL");
  await master.exit();
  await fails(t, `redis+sentinel://:right@${one}/shop`, /master shop at .*: connection refused/);
});
