import { assertEquals, assertMatch } from "@std/assert";
import { NETREX, test } from "../../support/scope.ts";
import { compare } from "./comparison.ts";

/** Takes one connection on $L. */
const SERVER = "socat.real -u TCP-LISTEN:$L,bind=127.0.0.1 /dev/null >/dev/null 2>&1";
const OPEN = `${SERVER} & up $L;`;

/** Prints the tool's stdout, its stderr without what differs between runs, and its status. */
const told = (args: string, before = "") =>
  `${before} wait-for-it ${args} 2>err; status=$?; ` +
  `sed -E "s/:$L/:L/; s/after [0-9]+ s/after N s/; /^Usage/q" err; exit $status`;

const exactly = (...lines: string[]) =>
  new RegExp(`^${lines.map((each) => `${each}\n`).join("")}$`);
const waiting = (seconds: number, host = "127.0.0.1") =>
  `wait-for-it: waiting ${seconds} seconds for ${host}:L`;
const available = (host = "127.0.0.1") => `wait-for-it: ${host}:L is available after N seconds`;
const TIMED_OUT = "wait-for-it: timeout occurred after waiting 1 seconds for 127.0.0.1:L";
const REFUSING = "wait-for-it: strict mode, refusing to execute subprocess";

compare({ name: "wait-for-it", real: "wait-for-it" }, [
  {
    line: told("127.0.0.1:$L -- echo 'two  words' -q", OPEN),
    prints: exactly("two  words -q", waiting(15), available()),
  },
  {
    line: told("127.0.0.1:$L -s -t 1 -- echo ran"),
    prints: exactly(waiting(1), TIMED_OUT, REFUSING),
    code: 124,
  },
  { line: told("127.0.0.1:$L", OPEN), prints: exactly(waiting(15), available()) },
  {
    line: told("-h localhost -p $L -t 30", OPEN),
    prints: exactly(waiting(30, "localhost"), available("localhost")),
  },
  {
    line: told("--host=127.0.0.1 --port=$L --timeout=60 --strict -- sh -c 'exit 7'", OPEN),
    prints: exactly(waiting(60), available()),
    code: 7,
  },
  {
    line: told(
      "-t 0 127.0.0.1:$L -- echo ran",
      `(until [ -s err ]; do sleep 0.05; done; ${SERVER}) &`,
    ),
    prints: exactly("ran", "wait-for-it: waiting for 127.0.0.1:L without a timeout", available()),
  },
  { line: told("127.0.0.1:$L -t 1"), prints: exactly(waiting(1), TIMED_OUT), code: 124 },
  { line: told("127.0.0.1:$L -t 1 -- echo ran"), prints: exactly("ran", waiting(1), TIMED_OUT) },
  { line: told("127.0.0.1:$L -t 1 -s --"), prints: exactly(waiting(1), TIMED_OUT), code: 124 },
  { line: told("-q 127.0.0.1:$L -- echo ran", OPEN), prints: exactly("ran") },
  { line: told("--quiet -s -t 1 127.0.0.1:$L -- echo ran"), prints: exactly(), code: 124 },
  { line: told("-q 127.0.0.1:$L -- cat", `${OPEN} echo piped |`), prints: exactly("piped") },
  {
    line: told("-q 127.0.0.1:$L -- wait-for-it -t 1 127.0.0.1:$M -q -- echo both", OPEN),
    prints: exactly("both"),
  },
  { line: `${OPEN} wait-for-it -q 127.0.0.1:$L -- ./missing`, prints: exactly(), code: 127 },
  {
    line: told("localhost"),
    prints: exactly("Unknown argument: localhost", "Usage:"),
    code: 1,
  },
  {
    line: told("localhost: -- echo ran"),
    prints: exactly("Error: you need to provide a host and port to test.", "Usage:"),
    code: 1,
  },
  { line: told("--help"), prints: exactly("Usage:"), code: 1 },
]);

test("wait-for-it.sh goes by that name, and takes a URL", { needs: ["unix"] }, async (t) => {
  const { address } = t.listen();
  Deno.symlinkSync(NETREX, t.path("wait-for-it.sh"));
  const { code, stderr } = await t.spawn([t.path("wait-for-it.sh"), `http://${address}/up`]).exit();
  assertEquals(code, 0);
  assertMatch(
    stderr,
    new RegExp(`^wait-for-it.sh: ${address} is available after \\d+ seconds$`, "m"),
  );
});
