// A pause of netrex itself, as by Ctrl-Z or a slow disk, is not its peer's silence.
import { assertEquals } from "@std/assert";
import { certificate } from "../support/certificates.ts";
import { test } from "../support/scope.ts";
import { pause } from "../support/wait.ts";

/** Every limit below is shorter than the pause. */
async function stopFor(netrex, meanwhile) {
  netrex.kill("SIGSTOP");
  await Promise.all([meanwhile?.(), pause(2_500)]);
  netrex.kill("SIGCONT");
}

async function assertPrinted(netrex, text) {
  const { code, stdout } = await netrex.exit();
  assertEquals([code, stdout], [0, text]);
}

/** The sender is a netrex too, so that any transport will do. */
const receiving = (address, flags = "-w 2") => async (t) => {
  const { cert, key } = address.startsWith("tls") ? await certificate(t) : {};
  const listen = address.replace("PATH", t.path(crypto.randomUUID()));
  const sender = t.netrex(`-l ${listen} ${cert ? `--cert ${cert} --key ${key} ` : ""}-q -1`);
  await sender.says(/Listening on/);
  const target = listen.endsWith(":0") ? listen.replace(/0$/, await sender.port()) : listen;
  await sender.write("one ");
  const receiver = t.netrex(`-d ${flags} ${target} ${cert ? `--ca ${cert}` : ""}`);
  await receiver.prints(/one/);
  await stopFor(receiver, () => sender.write("two "));
  await receiver.prints(/two/);
  await sender.end("three");
  await assertPrinted(receiver, "one two three");
};

const CASES = {
  "-w over TCP": receiving("127.0.0.1:0"),
  "-w over TLS": receiving("tls://localhost:0"),
  "-w over WebSocket": receiving("ws://127.0.0.1:0"),
  "-w over a Unix socket": receiving("unix:PATH"),
  "-w over shared memory": receiving("shm:PATH"),
  "-q with no input": receiving("127.0.0.1:0", "-q 2"),

  async "forward -w"(t) {
    const server = t.listen();
    const [netrex, port] = await t.start(`forward 127.0.0.1:0 ${server.address} -w 2`);
    const [client, far] = [await t.connect(port), await server.accept()];
    await stopFor(netrex, () => far.send("one "));
    await client.expect("one ");
    await far.end("two");
    assertEquals(await client.text(), "two");
  },

  async "input after the peer's half-close"(t) {
    const server = t.listen();
    const netrex = t.netrex(server.address);
    const far = await server.accept();
    await far.end("hello");
    await netrex.prints(/hello/);
    await netrex.write("one ");
    await far.expect("one ");
    await stopFor(netrex, () => netrex.write("two "));
    await far.expect("two ");
    await netrex.end("three");
    assertEquals(await far.text(), "three");
    await assertPrinted(netrex, "hello");
  },

  async "-q after the input"(t) {
    const server = t.listen();
    const netrex = t.netrex(`${server.address} -q 2`, { input: "ask" });
    const far = await server.accept();
    await far.text();
    await far.send("one ");
    await netrex.prints(/one/);
    await stopFor(netrex, () => far.send("two "));
    await netrex.prints(/two/);
    await far.end("three");
    await assertPrinted(netrex, "one two three");
  },

  async "the wait for a datagram's reply"(t) {
    const server = t.udp();
    const netrex = t.netrex(server.address, { input: "ask" });
    const { port } = await server.receive();
    await stopFor(netrex, () => server.send("answer", port));
    await assertPrinted(netrex, "answer");
  },

  async "a proxy's handshake, which needs a further round trip"(t) {
    const proxy = t.listen();
    const netrex = t.netrex(`-d -G 2 --proxy socks5://${proxy.address} 127.0.0.1:9`);
    const far = await proxy.accept();
    await far.readSome();
    await stopFor(netrex, () => far.send(Uint8Array.of(5, 0)));
    await far.readSome();
    await far.send(Uint8Array.of(5, 0, 0, 1, 0, 0, 0, 0, 0, 0));
    await far.end("through");
    await assertPrinted(netrex, "through");
  },

  async "the time-outs of a check"(t) {
    const server = t.listen();
    const netrex = t.netrex(`check ${server.address} --send ask --expect up -w 2 --wait 2s`);
    const far = await server.accept();
    await far.expect("ask");
    await stopFor(netrex, () => far.end("up"));
    assertEquals((await netrex.exit()).code, 0);
  },
};

const options = { needs: ["linux", "openssl"], timeout: 120_000 };

test("no limit runs out because netrex was stopped", options, async (t) => {
  const failures = await Promise.all(
    Object.entries(CASES).map(([name, run]) => run(t).then(() => [], (why) => `${name}: ${why}`)),
  );
  assertEquals(failures.flat(), []);
});
