import { assert, assertEquals, assertMatch } from "@std/assert";
import { helpText } from "../../../lib/cli/help.ts";
import { TABLE } from "../../../lib/commands/table.ts";
import { test } from "../../support/scope.ts";

Deno.test("each command's -h fits a screen of 50 lines and 100 columns", () => {
  for (const { name } of TABLE.commands) {
    const lines = helpText(TABLE, name, false).trimEnd().split("\n");
    assert(lines.length <= 50, `${name} -h has ${lines.length} lines; mark fewer options common`);
    assertEquals(lines.filter((line) => line.length > 100), []);
  }
});

Deno.test("netrex -h names every command, and --help has every option", () => {
  for (const name of TABLE.subcommands) {
    assertMatch(helpText(TABLE, "main", false), RegExp(`^  ${name}  `, "m"));
  }
  for (const { name } of TABLE.commands) {
    const text = helpText(TABLE, name, true);
    const missing = TABLE.optionsOf(name).filter(({ names }) => !text.includes(`  ${names[0]}`));
    assertEquals(missing, []);
  }
});

Deno.test("an option is common only in commands that take it", () => {
  for (const option of TABLE.options.filter(({ common }) => Array.isArray(common))) {
    assertEquals(option.common.filter((name) => !TABLE.takes(name, option)), [], option.names[0]);
  }
});

test("netrex help COMMAND shows that command's options", async (t) => {
  const shown = {
    "help": helpText(TABLE, "main", false),
    "help forward": helpText(TABLE, "forward", true),
    "help fault add": helpText(TABLE, "fault", true),
  };
  for (const [line, text] of Object.entries(shown)) {
    const { code, stdout, stderr } = await t.run(line);
    assertEquals([code, stdout, stderr], [0, text, ""]);
  }
  const { code, stderr } = await t.run("help forwrad");
  assertEquals([code, stderr], [2, "netrex: unknown command 'forwrad'; did you mean forward?\n"]);
});
