// A command that came after the first release must leave its name to a host.
import { assertEquals } from "@std/assert";
import { parseCommandLine } from "../../lib/cli/parse.ts";
import { TABLE } from "../../lib/commands/table.ts";
import { Host } from "../support/namespaces.ts";
import { test } from "../support/scope.ts";

const FIRST_RELEASE = ["forward", "check", "relay", "expose", "replay", "completions"];
const LATER = TABLE.subcommands.filter((name) => !FIRST_RELEASE.includes(name));

Deno.test("a later command's name is a host wherever a port follows it", () => {
  for (const name of LATER) {
    for (const rest of ["9000", "http", "9000 -w1", "-u 53", "22 80-90,443 -z", "-U", "-l -p 80"]) {
      const { command, positionals } = parseCommandLine(TABLE, [name, ...rest.split(" ")]);
      assertEquals([command, positionals[0]], ["main", name], `${name} ${rest}`);
    }
    assertEquals(parseCommandLine(TABLE, [name, "--help"]).command, name);
  }
});

test("netrex NAME PORT reaches a host of that name", { needs: ["root", "ip"] }, async (t) => {
  const host = new Host(t);
  host.hosts(`127.0.0.1 ${LATER.join(" ")}`);
  const [, port] = await t.start("-L 127.0.0.1:0 -i echo", { host });
  for (const name of LATER) {
    const { code, stdout } = await t.run([name, port], { host, input: name });
    assertEquals([code, stdout], [0, name]);
  }
});
