import { assert, assertEquals, assertMatch } from "@std/assert";
import { referencePage } from "../../../lib/cli/manual/markdown.ts";
import { commandLabel } from "../../../lib/cli/table.ts";
import { TABLE } from "../../../lib/commands/table.ts";
import { ROOT, test } from "../../support/scope.ts";
import { SHELLS } from "../../support/shells.ts";

const { commands: COMMANDS, options: OPTIONS, subcommands: SUBCOMMANDS } = TABLE;

for (const [shell, start] of Object.entries(SHELLS)) {
  const needs = ["linux", "script", shell];

  test(
    `${shell} offers each command's options and choices, and no others`,
    { needs },
    async (t) => {
      const complete = await start(t, (await t.run(["completions", shell])).stdout);
      const offers = async (line: string, expected: readonly string[]) =>
        assertEquals((await complete(line)).sort(), [...expected].sort(), line);

      await offers("netrex ", SUBCOMMANDS);
      for (const { name } of COMMANDS) {
        const options = TABLE.optionsOf(name);
        await offers(`${commandLabel(name)} -`, options.flatMap(({ names }) => names));
        for (const { names, choices } of options.filter(({ choices }) => choices)) {
          await offers(`${commandLabel(name)} ${names[0]} `, choices!.map(([choice]) => choice));
        }
      }
    },
  );

  test(`${shell} completes what fits the place on the line`, { needs }, async (t) => {
    t.file("sample.pem", "");
    const complete = await start(t, (await t.run(["completions", shell])).stdout);
    const cases = {
      "netrex forw": ["forward"],
      "netrex -v forw": [],
      "netrex host:80 --rva": ["--rvals"],
      "netrex --fm=li": ["linger-channels"],
      "netrex -vf li": ["linger-channels"],
      "netrex --ca sam": ["sample.pem"],
      "netrex --ttl sam": [],
      "netrex forward sam": [],
      "netrex replay sam": ["sample.pem"],
      "netrex -e mktem": ["mktemp"],
      "netrex check host:80 -- mktem": ["mktemp"],
      "netrex check host:80 -- cat sam": ["sample.pem"],
      "netrex completions ": ["bash", "fish", "man", "zsh"],
    };
    for (const [line, expected] of Object.entries(cases)) {
      assertEquals((await complete(line)).sort(), expected, line);
    }
  });
}

// Typed at a shell, the redirection would be carried out.
test("bash completes the file of a redirection", { needs: ["bash"] }, async (t) => {
  t.file("sample.bin", "");
  const script = `eval "$1"; shift; COMP_WORDS=("$@") COMP_CWORD=$(($# - 1)); _netrex
    echo "\${COMPREPLY[*]}"`;
  const { stdout: completions } = await t.run("completions bash");
  for (const line of ["netrex host < sam", "netrex -l 9000 2 >> sam", "netrex forward <"]) {
    const argv = ["bash", "-c", script, "bash", completions, ...line.split(" ")];
    assertEquals((await t.spawn(argv, { cwd: t.path("") }).exit()).stdout, "sample.bin\n", line);
  }
});

test("zsh can also evaluate its completions", { needs: ["zsh"] }, async (t) => {
  const script =
    'autoload compinit; compinit -u -D; eval "$($NETREX completions zsh)"; echo $_comps[netrex]';
  const { stdout, stderr } = await t.shell(`zsh -fc '${script}'`).exit();
  assertEquals([stdout, stderr], ["_netrex\n", ""]);
});

test(
  "man shows every command and option as it is typed",
  { needs: ["linux", "man"] },
  async (t) => {
    const page = t.file("netrex.1", (await t.run("completions man")).stdout);
    const env = { MANWIDTH: "400", LC_ALL: "C.UTF-8" };
    const { code, stdout, stderr } = await t.spawn(["man", "--warnings", "-l", page], { env })
      .exit();
    assertEquals([code, stderr], [0, ""]);
    const expected = [
      ...OPTIONS.flatMap(({ names, help }) => [names.join(", "), help]),
      ...COMMANDS.flatMap(({ usages, examples }) => [...usages, ...examples].flat()),
    ];
    const shown = stdout.replace(/ +/g, " ");
    for (const text of expected) assert(shown.includes(text.replace(/ +/g, " ")), text);
  },
);

test("docs/reference.md is what `deno task docs` writes", () => {
  const page = Deno.readTextFileSync(`${ROOT}docs/reference.md`);
  assertEquals(page, referencePage(TABLE));
  for (const { names } of OPTIONS) assert(page.includes(`| \`${names.join(", ")}`), names[0]);
});

test("completions takes one shell that it knows, by name or path", async (t) => {
  const cases = { "": /takes one of bash, zsh/, "bash zsh": /takes one of/, "bsh": /did you mean/ };
  for (const [args, why] of Object.entries(cases)) {
    const { code, stdout, stderr } = await t.run(`completions ${args}`);
    assertEquals([code, stdout], [2, ""]);
    assertMatch(stderr, why);
  }
  assertMatch((await t.run("completions /bin/zsh")).stdout, /^#compdef netrex\n/);
});

test("completions fails if its output cannot be written", { needs: ["/dev/full"] }, async (t) => {
  const { code, stderr } = await t.shell('"$NETREX" completions man >/dev/full').exit();
  assertEquals([code, stderr], [1, "netrex: cannot write to stdout: no space left on device\n"]);
});
