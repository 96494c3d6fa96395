import { assert, assertEquals, assertMatch } from "@std/assert";
import { fold, writes } from "../../lib/protocols/fold.ts";

const UUID = "123e4567-e89b-12d3-a456-426614174000";
/** A protocol, a folded title, whether it writes, and titles that fold to it. */
const CASES = [
  ["HTTP", "GET /v2/users/?/cart", false, "GET /v2/users/7/cart", `GET /v2/users/${UUID}/cart`],
  ["HTTP", "POST /pay?token=?&n=?", true, "POST /pay?token=abc&n=1", "POST /pay?token=x%20y&n=22"],
  ["HTTP", "GET /blobs/?", false, "GET /blobs/9fceb02", "GET /blobs/1"],
  [
    "PostgreSQL",
    "SELECT a1 FROM t WHERE id IN (?) AND b = ? AND c = $1 FOR UPDATE",
    false,
    "SELECT a1 FROM t WHERE id IN (1, 2) AND b = 'it''s; DELETE' AND c = $1 FOR UPDATE",
    "SELECT a1 FROM t WHERE id IN ('x') AND b = E'\\'' AND c = $1 FOR UPDATE",
  ],
  [
    "MySQL",
    "insert into t (a, b) values (?)",
    true,
    "insert into t (a, b) values (-1.5, NULL)",
    "insert into t (a, b) values (1,'a'), (2,'b')",
  ],
  ["MySQL", "UPDATE t SET a = ?", true, 'UPDATE t SET a = "x"', "UPDATE t SET a = 5"],
  ["PostgreSQL", "WITH d AS (DELETE FROM t) SELECT ?", true, "WITH d AS (DELETE FROM t) SELECT 1"],
  ["PostgreSQL", "COMMIT", true, "COMMIT"],
  ["PostgreSQL", "BEGIN", false, "BEGIN"],
  ["Redis", "SET session:? ?", true, 'SET session:42 "a b" EX 9', `SET session:${UUID} c`],
  ["Redis", "GET user:?:name", false, "GET user:1:name", "GET user:22:name"],
  ["Redis", "AUTH ?", false, "AUTH secret", "AUTH ann secret"],
  ["other", "get item ?", false, "get item 5"],
] as const;

Deno.test("titles fold to one for each kind of request, whose pattern finds only those", () => {
  for (const [protocol, folded, isWrite, ...titles] of CASES) {
    for (const title of titles) {
      const { title: got, pattern } = fold({ protocol, title });
      assertEquals([got, writes({ protocol, text: title })], [folded, isWrite]);
      for (const same of titles) assertMatch(same, new RegExp(pattern));
      const others = CASES.filter((each) => each[1] !== folded).map((each) => each[3]);
      assert(!others.some((other) => new RegExp(pattern).test(other)), pattern);
    }
  }
});

Deno.test("a very long title is cut, and its pattern still finds it", () => {
  const title = `SELECT ${"a + 1, ".repeat(9000)}b`;
  const folded = fold({ protocol: "PostgreSQL", title });
  assert(folded.title.length < 2100);
  assertMatch(title, new RegExp(folded.pattern));
});
