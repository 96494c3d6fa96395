import { assertEquals, assertMatch, assertThrows } from "@std/assert";
import { UsageError } from "../../../lib/base/errors.ts";
import { parseCommandLine } from "../../../lib/cli/parse.ts";
import { planJoin } from "../../../lib/commands/join/plan.ts";
import { TABLE } from "../../../lib/commands/table.ts";
import { Status } from "../../../lib/local/status.ts";
import { test } from "../../support/scope.ts";

Deno.test("a side's option that cannot apply is refused", () => {
  const refused = {
    "- --write-to-next -- echo:": "IN --write-to-next -- OUT -- SIDE",
    "- -- echo: -- - --write-to-next": "needs -- and a side after it",
    "- --write-to-next -- listen:1 -k -- echo:": "only written to",
    "--one-way - --write-to-next -- - -- echo:": "no use in one direction",
    "- -- echo: -- -": "needs two sides",
    "- localhost:1 --max-bytes 1": "suits both sides",
    "- localhost:1 --end-with-empty": "has no effect",
    "- localhost:1 --accept-timeout 1": "has no effect",
    "echo: echo:": "two echoes",
  };
  for (const [line, complaint] of Object.entries(refused)) {
    const plan = () =>
      planJoin(parseCommandLine(TABLE, ["join", ...line.split(" ")]), new Status());
    assertThrows(plan, UsageError, complaint, line);
  }
});

test("a copy that cannot be written fails the run", { needs: ["/dev/full"] }, async (t) => {
  const [input, { address }] = [t.file("in", "hi\n"), t.echoServer()];
  const { code, stderr } = await t.run(
    `join --one-way file:${input} --copy-to /dev/full -- ${address}`,
  );
  assertEquals(code, 1);
  assertMatch(stderr, /cannot write to \/dev\/full/);
});
