import { assert, assertEquals } from "@std/assert";
import { UsageError } from "../../../lib/base/errors.ts";
import { between, seededRandom } from "../../../lib/base/random.ts";
import { commandLine } from "../../../lib/commands/as/common.ts";
import { translate } from "../../../lib/commands/as/socat/socat.ts";
import { parseAddress, splitCommand } from "../../../lib/commands/as/socat/syntax.ts";
import { valueOf } from "../../../lib/commands/as/translation.ts";
import { splitWords } from "../../../lib/local/words.ts";
import { test } from "../../support/scope.ts";

const CHARACTERS = [..."ab1 :,=!'\"\\()[]{}$é\n"];

function tools(seed: number) {
  const random = seededRandom(seed);
  const pick = (items) => items[between(random, 0, items.length - 1)];
  const some = (least, most, make) => Array.from({ length: between(random, least, most) }, make);
  const text = (least = 0) => some(least, 8, () => pick(CHARACTERS)).join("");
  /** Any of the ways in which socat lets a text be written. */
  const hidden = (plain: string) =>
    pick([
      () => plain.replace(/[^\w]/gu, "\\$&"),
      () => `'${plain.replace(/['\\]/g, "\\$&")}'`,
      () => `"${plain.replace(/['"\\([{]/g, "\\$&")}"`,
    ])();
  return { pick, some, text, hidden };
}

function property(name, check) {
  Deno.test(name, () => {
    for (let seed = 0; seed < 2_000; seed++) {
      try {
        check(tools(seed));
      } catch (cause) {
        throw new Error(`seed ${seed}`, { cause });
      }
    }
  });
}

property(
  "a socat address reads back as it was built, however it is quoted",
  ({ pick, some, text, hidden }) => {
    const addresses = some(1, 2, () => ({
      head: pick(["TCP", "exec", "-", "/a/b"]),
      parameters: some(0, 3, () => text()),
      options: some(0, 3, () => pick([["fork"], ["link", text()]])),
    }));
    const written = addresses.map(({ head, parameters, options }) =>
      [head, ...parameters.map(hidden)].join(":") +
      options.map(([name, value]) => `,${name}${value === undefined ? "" : `=${hidden(value)}`}`)
        .join("")
    );
    assertEquals(parseAddress(written.join("!!")), addresses);
  },
);

property(
  "a command's words survive socat's two readings and netrex's one",
  ({ some, text, hidden }) => {
    const words = some(1, 4, () => text(1));
    const [{ parameters }] = parseAddress(`EXEC:${hidden(words.map(hidden).join(" "))}`);
    assertEquals(splitWords(commandLine(splitCommand(parameters[0]))), words);
  },
);

const HEADS =
  "- STDOUT 2 FD:x TCP:h:1 tcp4-l:1 UDP6-RECV:1 UDP-DATAGRAM:h:1 UNIX-L:s SSL:h:1 SSL-L:1 PROXY:p:h:1 SOCKS5:p:1:h:1 OPEN:f /a PIPE EXEC:a PTY constructor"
    .split(" ");
const OPTIONS =
  "fork bind range mode umask su pf verify cafile b9600 echo raw retry ip-add-membership link proxyauth rdonly constructor __proto__"
    .split(" ");

property(
  "any socat line is translated or refused, and an unknown option is never passed over",
  ({ pick, some, text }) => {
    const option = () => `,${pick(OPTIONS)}${pick(["", "=0", "=1", "=constructor", `=${text()}`])}`;
    const address = () =>
      pick(HEADS) + pick(["", "", "", text(), `!!${pick(HEADS)}`]) + some(0, 2, option).join("");
    const args = [
      ...some(0, 1, () => pick(["-u", "-U", "-6", "-T1", "-b9", "-dd"])),
      address(),
      address(),
    ];
    const outcome = (line) => {
      try {
        return translate(line, "socat").args.map(valueOf);
      } catch (error) {
        if (!(error instanceof UsageError)) throw error;
      }
    };
    assert(
      outcome(args)?.every((word) => !/undefined|NaN|native code/.test(word)) ?? true,
      `${outcome(args)}`,
    );
    if (outcome(args)) assertEquals(outcome(args.with(-1, `${args.at(-1)},nosuch`)), undefined);
  },
);

test("socat itself splits those commands the same way", { needs: ["socat"] }, async (t) => {
  for (let seed = 0; seed < 40; seed++) {
    const { some, text, hidden } = tools(seed);
    const words = some(1, 3, () => text(1));
    const address = `EXEC:printf <%s> ${hidden(words.map(hidden).join(" "))}`;
    const { stdout } = await t.spawn(["socat", "-u", address, "-"]).exit();
    assertEquals(stdout, words.map((word) => `<${word}>`).join(""), address);
  }
});
