import { assert, assertEquals, assertMatch } from "@std/assert";
import { between, seededRandom } from "../../lib/base/random.ts";
import { withoutTypedSecrets } from "../../lib/base/secrets.ts";
import { planConversation } from "../../lib/commands/converse/plan.ts";
import { TABLE } from "../../lib/commands/table.ts";
import { parseCommandLine } from "../../lib/cli/parse.ts";
import { Status } from "../../lib/local/status.ts";
import { test } from "../support/scope.ts";

const TOKEN = "0123456789abcdef".repeat(2);
const KEY = "-----BEGIN PRIVATE KEY-----\nhunter2\n-----END PRIVATE KEY-----";

test("no command repeats a secret that it could not make sense of", async (t) => {
  const lines = [
    ["cache:6379,password=hunter2"],
    ["--json", "cache:6379,password=hunter2"],
    ["-z", "Host=db;Password=hunter2;Port=5432"],
    ["-l", "user:hunter2@db:80"],
    ["forward", "0", "user:hunter2@tcp(db:3306)/app"],
    ["forward", "host=db password=hunter2", "80"],
    ["relay", "127.0.0.1:0", TOKEN],
    ["expose", "80", "--via", "me:hunter2@relay"],
    ["expose", "80", "--via", "localhost", "--token-file", TOKEN],
    ["replay", "ftp://me:hunter2@host/a.pcap"],
    ["ws://localhost:1", "-H", "Authorization:", "Bearer", "hunter2"],
    ["ws://localhost:1", "Authorization: Bearer hunter2"],
    ["tls://localhost:1", "--cert", KEY],
    ["--fault", "token=hunter2", "localhost:1"],
  ];
  for (const line of lines) {
    const { code, stdout, stderr } = await t.run(line);
    assertEquals(code, 2, line.join(" "));
    assert(!/hunter2|0123456789/.test(stdout + stderr), stderr);
  }
  assertMatch((await t.run("me:hunter2@db:80")).stderr, /bad address 'me:\*\*\*@db:80'/);
});

Deno.test("no piece of a password shows, whatever punctuation it has", () => {
  const forms = [
    "db:6379,password=%",
    "Pwd=%;Host=db",
    "me:%@db:80",
    "redis://me:%@db",
    "a?token=%",
  ];
  const leaks = [];
  for (let seed = 0; seed < 2_000; seed++) {
    const random = seededRandom(seed);
    const pick = (list) => list[between(random, 0, list.length - 1)];
    const password = Array.from(
      { length: between(random, 1, 4) },
      () => "Zq" + pick(":/@#?[]!.-x"),
    );
    const args = [...pick([[], ["-l"]]), pick(forms).replace("%", password.join(""))];
    try {
      planConversation(parseCommandLine(TABLE, args), new Status());
    } catch (error) {
      const shown = withoutTypedSecrets(error.message, args);
      if (/zq/i.test(shown)) leaks.push(`${args.join(" ")} gave ${shown}`);
    }
  }
  assertEquals(leaks.slice(0, 10), []);
});
