// A stream that was cut off must not look whole, at either of its ends.
import { assert, assertEquals, assertMatch } from "@std/assert";
import { certificate } from "../support/certificates.ts";
import { test } from "../support/scope.ts";
import { startTunnel } from "../support/tunnel.ts";

const options = { needs: ["linux", "openssl"] };
const ANY = "127.0.0.1:0";

/** Each gives the listener's words, and the dialler's for the port that the listener got. */
const TRANSPORTS = {
  "TCP": () => [ANY, (port) => `127.0.0.1:${port}`],
  "TCP from a chosen source": () => [ANY, (port) => `-s 127.0.0.2 127.0.0.1:${port}`],
  "WebSocket": () => [`ws://${ANY}`, (port) => `ws://127.0.0.1:${port}`],
  "TLS"(t) {
    const { cert, key } = certificate(t);
    return [
      `tls://${ANY} --cert ${cert} --key ${key}`,
      (port) => `tls://127.0.0.1:${port} --ca ${cert}`,
    ];
  },
  "shared memory"(t) {
    const address = `shm:${t.path(crypto.randomUUID())}`;
    return [address, () => address];
  },
};

async function ends(t, transport, listenerTail, diallerTail) {
  const [listen, dial] = transport(t);
  const listener = t.shell(`exec "$NETREX" -l ${listen} ${listenerTail}`);
  const [, port] = await listener.says(/Listening on \S*?(\d*),/);
  return [listener, t.shell(`exec "$NETREX" ${dial(port)} ${diallerTail}`)];
}

async function assertFails(netrex, cause = /reset|broken pipe/) {
  const { code, stderr } = await netrex.exit();
  assertEquals(code, 1, stderr);
  assertMatch(stderr, cause);
}

for (const [name, transport] of Object.entries(TRANSPORTS)) {
  test(`${name}: a sender that is killed leaves its receiver an error`, options, async (t) => {
    await Promise.all([0, 1].map(async (sends) => {
      const pair = await ends(t, transport, sends ? "-d" : "", sends ? "" : "-d");
      const [sender, receiver] = [pair[sends], pair[1 - sends]];
      await sender.write("part");
      await receiver.prints(/part/);
      sender.kill("SIGKILL");
      await assertFails(receiver);
    }));
  });

  test(`${name}: a receiver that cannot store leaves its sender an error`, options, async (t) => {
    await Promise.all([0, 1].map(async (sends) => {
      const FULL = "-d >/dev/full";
      const pair = await ends(t, transport, sends ? FULL : "", sends ? "" : FULL);
      await pair[sends].end("all of it");
      await assertFails(pair[1 - sends], /no space left/);
      await assertFails(pair[sends]);
    }));
  });
}

/** Each gives the process in the middle, and the words with which a client gets through it. */
const MIDDLES = {
  async forward(t, target) {
    const [netrex, port] = await t.start(`forward ${ANY} ${target}`);
    return [netrex, `127.0.0.1:${port}`];
  },
  async join(t, target) {
    const [netrex, port] = await t.start(`join listen:${ANY} ${target}`);
    return [netrex, `127.0.0.1:${port}`];
  },
  async proxy(t, target) {
    const [netrex, port] = await t.start(`proxy -l ${ANY} --permit ${target}`);
    return [netrex, `--proxy socks5://127.0.0.1:${port} ${target}`];
  },
  async relay(t, target) {
    const { relay, port } = await startTunnel(t, target, "--hold 0");
    return [relay, `127.0.0.1:${port}`];
  },
  async expose(t, target) {
    const { expose, port } = await startTunnel(t, target, "--hold 0");
    return [expose, `127.0.0.1:${port}`];
  },
};

for (const [name, start] of Object.entries(MIDDLES)) {
  test(`${name}: when it is killed, both ends get an error`, options, async (t) => {
    const server = t.listen();
    const [middle, through] = await start(t, server.address);
    const client = t.netrex(through);
    await client.write("up");
    const far = await server.accept();
    await far.expect("up");
    await far.send("down");
    await client.prints(/down/);
    middle.kill("SIGKILL");
    assert((await far.drain()).reset);
    await assertFails(client);
  });

  test(`${name}: a receiver's failure to store gets through it`, options, async (t) => {
    const receiver = t.shell(`exec "$NETREX" -d -l ${ANY} >/dev/full`);
    const [, through] = await start(t, `127.0.0.1:${await receiver.port()}`);
    await assertFails(t.netrex(through, { input: "all of it" }));
  });
}

for (const words of ["--one-way listen:ANY file:/dev/full", "listen:ANY - >/dev/full"]) {
  test(`join ${words} leaves its sender an error`, options, async (t) => {
    const receiver = t.shell(`exec "$NETREX" join ${words.replace("ANY", ANY)}`);
    await assertFails(t.netrex(`127.0.0.1:${await receiver.port()}`, { input: "all of it" }));
    await assertFails(receiver, /no space left/);
  });
}

test("join --one-way learns that its receiver could not store", options, async (t) => {
  const receiver = t.shell(`exec "$NETREX" -d -l ${ANY} >/dev/full`);
  const file = t.file("in", "all of it");
  await assertFails(t.netrex(`join --one-way file:${file} 127.0.0.1:${await receiver.port()}`));
});

test("a receiver that is stopped with output unwritten resets its sender", options, async (t) => {
  const receiver = t.netrex(`-d -l ${ANY} --stats --st 20`, { holdStdout: true });
  const client = await t.connect(await receiver.port());
  // More than a pipe holds, and little enough to be acknowledged.
  await client.end(new Uint8Array(100_000));
  await receiver.says(/In [1-9]/);
  receiver.kill("SIGINT");
  assert((await client.drain()).reset);
});
