import { assertEquals, assertMatch } from "@std/assert";
import { assertSameBytes, noise } from "../support/data.ts";
import { type Scope, test } from "../support/scope.ts";

const LINUX = { needs: ["linux"] };

/** Sends `data` to a pty, whose reader is a shell script with the device as its stdin. */
async function sendTo(t: Scope, reader: string, data: Uint8Array | string, flags: string) {
  const name = crypto.randomUUID();
  const link = t.path(`${name}.tty`);
  const netrex = t.netrex(`join --one-way file:${t.file(name, data)} pty:${link} ${flags}`);
  await netrex.says(/Terminal is/);
  const { bytes } = await t.shell(`{ ${reader}; } <${link}`).exit();
  return { ...await netrex.exit(), bytes };
}

test("a slow reader of a pty gets every byte", LINUX, async (t) => {
  const data = noise(30_000);
  const steadily = "for turn in $(seq 30); do dd bs=1000 count=1 iflag=fullblock; sleep 0.1; done";
  await Promise.all(["--wait-open", ""].map(async (flags) => {
    const { code, bytes } = await sendTo(t, steadily, data, flags);
    assertSameBytes(bytes, data);
    assertEquals(code, 0);
  }));
});

test("a pty that gives lines also gives a last one with no end", LINUX, async (t) => {
  const { code, bytes } = await sendTo(t, "head -c 7", "one\ntwo", "--wait-open --stty sane,-echo");
  assertEquals([code, new TextDecoder().decode(bytes)], [0, "one\ntwo"]);
});

test("a reader that leaves a pty early fails the run", LINUX, async (t) => {
  const { code, stderr } = await sendTo(t, "dd bs=10 count=1", noise(1_000), "--wait-open");
  assertEquals(code, 1);
  assertMatch(stderr, /cannot write to \S+: it was closed before all had been read/);
});
