// TLS against openssl, curl and ncat: versions, transfers and endings.
import { assertEquals, assertMatch } from "@std/assert";
import { certificate } from "../support/certificates.ts";
import { assertSameBytes, noise } from "../support/data.ts";
import { test } from "../support/scope.ts";
import { Socket } from "../support/sockets.ts";
import { assertFails, assertReverses, needs, reverser, showing } from "../support/tls.ts";
import { pause } from "../support/wait.ts";

test("a client speaks TLS 1.2, and says so when a server is older", { needs }, async (t) => {
  const own = certificate(t);
  const recent = await reverser(t, own, "-tls1_2");
  assertMatch(
    (await assertReverses(t, `-v ${recent.address} --ca ${own.cert}`)).stderr,
    /TLSv1\.2/,
  );
  const old = await reverser(t, own, "-tls1_1 -cipher DEFAULT@SECLEVEL=0");
  await assertFails(t, `${old.address} --ca ${own.cert}`, /neither TLS 1\.2 nor TLS 1\.3/);
});

test(
  "forward terminates TLS for curl, and adds it for curl",
  { needs: [...needs, "curl"] },
  async (t) => {
    const [own, body] = [certificate(t), noise(3 << 20)];
    const web = t.listen().serve(async (socket) => {
      await socket.readSome();
      await socket.send("HTTP/1.0 200 OK\r\n\r\n");
      await socket.end(body);
    });
    const [, secure] = await t.start(`forward tls://127.0.0.1:0 ${web.address} ${showing(own)}`);
    const [, plain] = await t.start(
      `forward 127.0.0.1:0 tls://localhost:${secure} --ca ${own.cert}`,
    );
    const urls = [
      `https://localhost:${secure}`,
      `--tls-max 1.2 https://localhost:${secure}`,
      `http://127.0.0.1:${plain}`,
    ];
    for (const url of urls) {
      const { code, bytes } = await t.spawn(`curl -sS --noproxy * --cacert ${own.cert} ${url}`)
        .exit();
      assertEquals(code, 0);
      assertSameBytes(bytes, body);
    }
  },
);

test("a file goes to and from ncat --ssl", { needs: [...needs, "ncat"] }, async (t) => {
  const [own, data] = [certificate(t), noise(3 << 20)];
  const [listener, port] = await t.start(`-l 127.0.0.1:0 --ssl ${showing(own)}`, { stdin: "null" });
  t.spawn(`ncat --ssl-verify --ssl-trustfile ${own.cert} --send-only localhost ${port}`, {
    input: data,
  });
  const received = await listener.exit();
  assertEquals(received.code, 0);
  assertSameBytes(received.bytes, data);

  const far = t.freePort();
  const ncat = t.spawn(
    `ncat -l --ssl --ssl-cert ${own.cert} --ssl-key ${own.key} --recv-only 127.0.0.1 ${far}`,
  );
  await t.untilListening(far);
  assertEquals((await t.run(`--ssl --ca ${own.cert} localhost ${far}`, { input: data })).code, 0);
  assertSameBytes((await ncat.exit()).bytes, data);
});

test("an end without close_notify is never silent", { needs }, async (t) => {
  const own = certificate(t);
  for (const cutShort of [false, true]) {
    const [sender, port] = await t.start(`-l tls://127.0.0.1:0 ${showing(own)}`);
    const middle = t.listen();
    const receiver = t.netrex(`-d tls://${middle.address} --ca ${own.cert}`);
    const [near, far] = [await middle.accept(), await t.connect(port)];
    let lastRecord = false;
    near.conn.readable.pipeTo(far.conn.writable, { preventClose: true }).catch(() => {});
    const relaying = (async () => {
      for (let part; (part = await far.readSome());) {
        if (lastRecord) return await near.end(cutShort ? part.subarray(0, 8) : part);
        await near.send(part);
      }
    })();
    await sender.write("first");
    await receiver.prints(/first/);
    lastRecord = true;
    await sender.write("second");
    await relaying;
    const { code, stdout, stderr } = await receiver.exit();
    assertEquals([code, stdout], cutShort ? [1, "first"] : [0, "firstsecond"]);
    assertMatch(stderr, cutShort ? /ended inside a TLS record/ : /warning: .* may be cut short/);
    near.close = far.close = () => {};
  }
});

test("an answer that comes long after a half-close is printed", { needs }, async (t) => {
  const own = certificate(t);
  const backend = t.listen().serve(async (socket) => {
    const question = await socket.text();
    await pause(1500);
    await socket.end(`${question}!`);
  });
  await Promise.all(["tls", "wss"].map(async (scheme) => {
    const [, port] = await t.start(
      `forward ${scheme}://127.0.0.1:0 ${backend.address} ${showing(own)}`,
    );
    const { code, stdout } = await t.run(`${scheme}://localhost:${port} --ca ${own.cert}`, {
      input: "late",
    });
    assertEquals([code, stdout], [0, "late!"]);
  }));
});

test("a server that has left before our close_notify is no failure", { needs }, async (t) => {
  const own = certificate(t);
  const [cert, key] = [own.cert, own.key].map((path) => Deno.readTextFileSync(path));
  const listener = t.own(Deno.listenTls({ hostname: "127.0.0.1", port: 0, cert, key }));
  const client = t.netrex(`tls://localhost:${listener.addr.port} --ca ${own.cert}`);
  await client.write("question");
  const socket = t.own(new Socket(await listener.accept()));
  await socket.expect("question");
  await socket.end("answer");
  socket.close();
  const { code, stdout } = await client.exit();
  assertEquals([code, stdout], [0, "answer"]);
});
