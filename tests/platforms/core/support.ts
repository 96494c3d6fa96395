// The core tests ask nothing of the program's system but sockets, stdio and files, so that they hold
// for any build: scripts/platforms runs them under emulators, and a release on each real system.
import { assertEquals } from "@std/assert";
import { assertSameBytes } from "../../support/data.ts";
import { EMULATOR } from "../../support/process.ts";
import { type Scope, test, type TestOptions } from "../../support/scope.ts";

/** The program's system, which under Wine is not that of the tests. */
export const ON_WINDOWS = EMULATOR === "wine" || Deno.build.os === "windows";

/** For `-w` and `--wait`. An emulator on a busy machine can take many seconds over a handshake. */
export const PATIENCE = "100s";

export function coreTest(name: string, body: (t: Scope) => unknown, options: TestOptions = {}) {
  test(name, { timeout: EMULATOR === "qemu" ? 240_000 : 60_000, ...options }, body);
}

export async function assertEchoes(t: Scope, port: number, hostname?: string) {
  const socket = await t.connect(port, hostname);
  await socket.send("hello");
  await socket.expect("hello");
  return socket;
}

/**
 * Sends data and its end, and requires the same back. Wine drops what a program has yet to get out
 * when the peer half-closes, as windows.ts shows, so there the end waits for the answer.
 */
export async function assertGetsBack(socket, data: Uint8Array) {
  const [received] = await Promise.all(
    EMULATOR === "wine"
      ? [socket.read(data.length), socket.send(data)]
      : [socket.readAll(), socket.end(data)],
  );
  assertSameBytes(received, data);
  if (EMULATOR !== "wine") return;
  await socket.end();
  assertEquals(await socket.text(), "");
}

/** A test that one emulator cannot run is skipped there by name. windows.ts and qemu.ts show why. */
export function testUnless(
  emulator: "Wine" | "QEMU",
  fault: string,
  name: string,
  body: (t: Scope) => unknown,
) {
  if (EMULATOR !== emulator.toLowerCase()) coreTest(name, body);
  else Deno.test.ignore(`${name} (SKIPPED: ${emulator} ${fault})`, () => {});
}
