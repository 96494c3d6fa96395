import { assert, assertEquals, assertMatch, assertThrows } from "@std/assert";
import { UsageError } from "../../../lib/base/errors.ts";
import { between, seededRandom } from "../../../lib/base/random.ts";
import { addUser, parseUsers, usersReader } from "../../../lib/commands/tunnel/relay/users_file.ts";
import { bytesOf } from "../../support/data.ts";
import { test } from "../../support/scope.ts";

const [ANN, BOB] = ["hunter2-of-ann-0123456", "hunter2/of+bob/0123456="];
const TEXT =
  `# The team\nann  ${ANN}  --names shop,*.ann  --ports 22,80-81  --reach db:5432\n\nbob\t${BOB}`;

test("a users file reads the same however it was saved, and a line can be added to it", (t) => {
  const utf16 = (text) =>
    new Uint8Array(Uint16Array.from(text, (each) => each.charCodeAt(0)).buffer);
  const windows = `\ufeff${TEXT.replaceAll("\n", " \r\n")}\r\n`;
  const expected = parseUsers(TEXT, "users");
  assertEquals(expected.map(({ name, token, names, ports }) => [name, token, names, ports]), [
    ["ann", ANN, ["shop", "*.ann"], [22, 80, 81]],
    ["bob", BOB, [], []],
  ]);
  const files = [
    bytesOf(TEXT),
    bytesOf(
      TEXT.replace("shop,", "Shop, ").replace("--ports ", "--ports=").replace("ann ", "ANN "),
    ),
    bytesOf(windows),
    utf16(windows),
    utf16(TEXT).map((_, at, bytes) => bytes[at ^ 1]),
  ];
  for (const bytes of files) {
    const path = t.file("users", bytes);
    assertEquals(usersReader(path)(), expected);
    const token = addUser(path, "cat", []);
    assertEquals(usersReader(path)(), [...expected, ...parseUsers(`cat ${token}`, "users")]);
  }
});

Deno.test("a bad line is named, and no token is quoted", () => {
  const cases = [
    ["cat", /it has no token/],
    [`${BOB}x`, /it has no token/],
    [`${BOB}x cat`, /too short/],
    [`${"0f".repeat(16)} a-name-of-twenty-letters`, /its name looks like a token/],
    ["cat --names shop", /it has no token/],
    [`c:t ${BOB}x`, /a user's name is/],
    [`ann ${BOB}x`, /the user ann is on line 2 too/],
    [`cat ${BOB}`, /its token is on line 4 too/],
    ["cat the-shared-hunter2-token", /its token is the one in --token-file/],
    [`cat ${BOB}x ${BOB}y`, /belongs to no flag/],
    [`cat ${BOB}x --names shop`, /the name shop is on line 2 too/],
    [`cat ${BOB}x --names ${BOB}x`, /bad value '\*\*\*' for --names/],
    [`cat ${BOB}x --ports 81-90`, /port 81 is on line 2 too/],
    [`cat ${BOB}x --ports`, /--ports needs a value/],
    [`cat ${BOB}x --max-tunnels 0`, /from 1 to/],
    [`cat '${BOB}x`, /quote is not closed/],
  ];
  for (const [line, cause] of cases) {
    const read = () => parseUsers(`${TEXT}\n${line}`, "users", "the-shared-hunter2-token");
    const { message } = assertThrows(read, UsageError, "users, line 5: ");
    assertMatch(message, cause);
    assert(!message.includes("hunter2"), message);
  }
});

Deno.test("a damaged users file gives users or a usage error", () => {
  let refused = 0;
  for (let seed = 0; seed < 500; seed++) {
    const random = seededRandom(seed);
    const at = between(random, 0, TEXT.length);
    const text = TEXT.slice(0, at) + " \n,-*.'\"#=:é\0"[between(random, 0, 12)] +
      TEXT.slice(at + between(random, 0, 3));
    try {
      for (const { token } of parseUsers(text, "users")) assert(token.length >= 16);
    } catch (error) {
      assert(error instanceof UsageError, `seed ${seed}: ${error}`);
      refused++;
    }
  }
  assert(refused > 100 && refused < 500);
});

test("a file that turns up empty removes a last user, and not a team", (t) => {
  const read = usersReader(t.path("users"));
  const after = (text) => (t.file("users", text), read().length);
  assertEquals(after(TEXT), 2);
  assertThrows(() => after(""), UsageError, "is empty");
  assertEquals([after("# nobody"), after(`ann ${ANN}`), after("")], [0, 1, 0]);
});
