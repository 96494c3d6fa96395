// What `shm:` has in common with other transports is in transports_test.ts.
import { assert, assertEquals, assertMatch, assertRejects } from "@std/assert";
import { ignore } from "../../../lib/base/errors.ts";
import type { Reporter } from "../../../lib/base/reporter.ts";
import { readExactly } from "../../../lib/base/wire.ts";
import { shmDriver } from "../../../lib/net/shm/shm.ts";
import { assertSameBytes, bytesOf, noise, textOf } from "../../support/data.ts";
import { NETREX, type Scope, test } from "../../support/scope.ts";
import { pause, until } from "../../support/wait.ts";

const linux = { needs: ["linux"] };

async function listening(t: Scope, args: string, options?) {
  const netrex = t.netrex(args, options);
  await netrex.says(/Listening on .*protocol SHM/);
  return netrex;
}

async function guest(t: Scope, path: string, flags = "") {
  const netrex = t.netrex(`shm:${path} ${flags}`);
  await netrex.says(/Connected from/);
  return netrex;
}

const filesBeside = (path: string) =>
  [...Deno.readDirSync(path.replace(/[^/]+$/, ""))].map(({ name }) => name).sort();

/** Writes a 32-bit number at an offset that docs/formats.md gives. */
function poke(path: string, offset: number, value: number) {
  using file = Deno.openSync(path, { write: true });
  file.seekSync(offset, Deno.SeekMode.Start);
  file.writeSync(new Uint8Array(Uint32Array.of(value).buffer));
}

function headerOf(path: string) {
  using file = Deno.openSync(path);
  const header = new Uint8Array(128);
  file.readSync(header);
  return header;
}

test("a transfer arrives, in private files that are then removed", linux, async (t) => {
  const [path, data] = [t.path("seg"), noise(9e6)];
  const server = await listening(t, `-l shm:${path}`, { input: "hello" });
  for (const each of [path, `${path}.sock`]) assertEquals(Deno.statSync(each).mode! & 0o777, 0o600);
  const header = headerOf(path);
  assertEquals(textOf(header.subarray(0, 8)), "NETREXSM");
  assertEquals(
    [...new Uint32Array(header.buffer, 8, 10)],
    [1, 128, Deno.statSync(path).size, 0, 128 << 10, 255, 1 << 20, 128, 10_000, 0],
  );
  const client = await t.run(`shm:${path}`, { input: data });
  assertEquals([client.code, client.stdout], [0, "hello"]);
  const { code, bytes } = await server.exit();
  assertEquals(code, 0);
  assertSameBytes(bytes, data);
  assertEquals(filesBeside(path), []);
});

test("check, -z, a hub, faults and recording work on it", linux, async (t) => {
  const [echo, room, recording] = ["echo", "room", "r.pcapng"].map((name) => t.path(name));
  const waiting = t.netrex(`check --wait 30s shm:${echo} --send ping --expect ^ping`);
  const server = await listening(t, `-L shm:${echo} -i echo -o none`);
  assertEquals((await waiting.exit()).code, 0);
  assertEquals((await t.run(`-z shm:${echo}`)).code, 0);
  assertEquals((await t.run(`check --closed shm:${room}`)).code, 0);
  await server.says(/^Closed connection from \(guest \d\)/, 2);
  const cut = await t.run(`shm:${echo} --fault down:reset=2B --record ${recording}`, {
    input: "abcd",
  });
  assertEquals([cut.code, cut.stdout], [1, "ab"]);
  assert(textOf(Deno.readFileSync(recording)).includes("abcd"));

  const hub = await listening(t, `-L shm:${room} --fm hub -d -o none`);
  const [speaker, ...others] = await Promise.all([1, 2, 3].map(() => guest(t, room)));
  await hub.says(/^Accepted/, 3);
  await speaker.write("hi all");
  for (const other of others) await other.prints(/^hi all$/);
});

test("a killed guest is a reset, and its slot and memory are used again", linux, async (t) => {
  const path = t.path("seg");
  const server = await listening(t, `-L shm:${path} -i echo`);
  const [baseline, blocks] = [server.baseline(), Deno.statSync(path).blocks!];
  for (const round of [1, 2]) {
    const client = await guest(t, path);
    await client.write(`round ${round}`);
    await client.prints(new RegExp(`^round ${round}$`));
    client.kill("SIGKILL");
    await server.says(/connection from \(guest 0\) failed: connection reset/, round);
    await server.returnsTo(baseline);
    await until("the rings are given back", () => Deno.statSync(path).blocks! < blocks + 64);
  }
  assert(!server.stderr.includes("Closed"));
});

test("a killed listener is a reset after its data, and its file is stale", linux, async (t) => {
  const path = t.path("seg");
  const server = await listening(t, `-L shm:${path} -v`);
  const client = await guest(t, path);
  const rival = await t.run(`-l shm:${path}`);
  assertEquals(rival.code, 1);
  assertMatch(rival.stderr, /already in use by a running program/);
  await server.write("last words");
  await client.prints(/last words/);
  server.kill("SIGKILL");
  const { code, stderr } = await client.exit();
  assertEquals(code, 1);
  assertMatch(stderr, /connection reset by peer/);
  assertMatch((await t.run(`shm:${path}`)).stderr, /connection refused/);
  await listening(t, `-l shm:${path}`, { input: "anew" });
  assertEquals((await t.run(`shm:${path}`)).stdout, "anew");
});

test("a foreign, short or newer file is refused with the cause, and kept", linux, async (t) => {
  const live = t.path("live");
  await listening(t, `-L shm:${live}`);
  const copy = (name: string, offset?: number, value = 0) => {
    const path = t.file(name, headerOf(live));
    if (offset) Deno.truncateSync(path, Deno.statSync(live).size);
    if (offset) poke(path, offset, value);
    Deno.symlinkSync(`${live}.sock`, `${path}.sock`);
    return path;
  };
  const notes = t.file("notes", "some text that matters");
  const cases: [string, RegExp][] = [
    [notes, /is not a netrex segment/],
    [t.path(""), /is not a netrex segment/],
    [t.file("empty", ""), /too short: 0 of 128 bytes/],
    [copy("cut"), /too short: 128 of \d+ bytes/],
    [copy("newer", 8, 2), /version 2, newer than this netrex's 1/],
    [copy("crowded", 28, 256), /impossible number of guests/],
    [copy("closed", 44, 1), /its listener has closed/],
    [copy("other", 48, 7), /not the one that its listener made/],
  ];
  for (const [path, cause] of cases) {
    const { code, stderr } = await t.run(`shm:${path}`);
    assertEquals(code, 1, path);
    assertMatch(stderr, cause);
  }
  assertMatch((await t.run(`-l shm:${notes}`)).stderr, /not a netrex segment is there/);
  assertEquals(Deno.readTextFileSync(notes), "some text that matters");
  assert(!filesBeside(notes).includes("notes.sock"));
});

test("a wrong index ends one connection, on whichever side reads it", linux, async (t) => {
  const path = t.path("seg");
  const server = await listening(t, `-L shm:${path} -i echo`);
  // Guests now look at their rings often, with no doorbell.
  poke(path, 40, 20);
  const first = await guest(t, path);
  poke(path, 128 + 128, 2 ** 31);
  assertMatch((await first.exit()).stderr, /shared memory is corrupt/);
  await server.says(/failed/);
  await until("its slot is free", () => Deno.statSync(path).blocks! < 1024);

  const second = await guest(t, path);
  poke(path, 128 + 128 + 64, 5);
  await second.write("x");
  await server.says(/\(guest 0\) failed: the shared memory is corrupt/);
  assertEquals((await second.exit()).code, 1);
  assertEquals((await t.run(`shm:${path}`, { input: "fine" })).stdout, "fine");
});

test("it takes 255 guests, refuses one more, and is idle with them all", {
  ...linux,
  slow: true,
}, async (t) => {
  const path = t.path("seg");
  const server = await listening(t, `-L shm:${path} -i echo -o none`);
  const driver = shmDriver({ warn: ignore } as unknown as Reporter);
  const dial = async () =>
    t.own(await driver.dial({ host: path, port: 0 }, new AbortController().signal));
  const guests = await Promise.all(Array.from({ length: 255 }, dial));
  await assertRejects(dial, Error, "every slot for a guest is taken");
  await Promise.all(guests.map((wire, at) => wire.write(bytesOf(`${1000 + at}`))));
  for (const [at, wire] of guests.entries()) {
    assertEquals(textOf(await readExactly(wire, 4, "it ended")), `${1000 + at}`);
  }
  const wakeUps = () =>
    /^voluntary_ctxt_switches:\s*(\d+)/m.exec(
      Deno.readTextFileSync(`/proc/${server.pid}/status`),
    )![1];
  await until("the listener sleeps for a whole second", async () => {
    const before = wakeUps();
    await pause(1000);
    return wakeUps() === before && /\) S /.test(Deno.readTextFileSync(`/proc/${server.pid}/stat`));
  }, 30_000);
  guests[7].close();
  await until("a slot is free", () => dial().then(() => true, () => false));
});

test("a full file system refuses a guest, and harms no other", {
  needs: ["root", "unshare", "mount"],
}, async (t) => {
  const inside = (line: string) => ["unshare", "-m", "sh", "-c", line];
  const server = t.spawn(
    inside(
      `mount -t tmpfs -o size=3m none ${t.path("")} && exec ${NETREX} -L shm:${
        t.path("seg")
      } -i echo`,
    ),
  );
  await server.says(/Listening/);
  const path = `/proc/${server.pid}/root${t.path("seg")}`;
  const first = await guest(t, path);
  assertMatch((await t.run(`shm:${path}`)).stderr, /no room for another guest's rings/);
  await server.says(/no space left on device/);
  await first.end(noise(3e6));
  assertSameBytes((await first.exit()).bytes, noise(3e6));
});

test(
  "shm: with a port is still a host, and what cannot be a segment is refused",
  linux,
  async (t) => {
    const mistakes: [string, RegExp][] = [
      ["-n shm:80", /forbids looking up 'shm'/],
      ["-n shm:https", /forbids looking up 'shm'/],
      ["-l shm:@name", /it needs a file/],
      [`-l shm:${"a".repeat(103)}`, /the limit is 102 bytes/],
    ];
    for (const [args, message] of mistakes) {
      const { code, stderr } = await t.run(args, { cwd: t.path("") });
      assertEquals(code, 2, args);
      assertMatch(stderr, message);
    }
  },
);
