// What `--query` makes of a statement's result, for any driver.
import { encode } from "../../../base/text.ts";
import type { Attempt, Finding } from "../../attempts/attempt.ts";
import { mismatch } from "../../exchange/expect.ts";

export const MAX_ROWS = 1_000;

export type Row = readonly (string | null)[];

/** The server's own limit, so that a statement does not run on after its attempt has gone. */
export const timeLimit = (attempt: Attempt): number => Math.ceil(Math.max(attempt.timeLeft(), 1));

/** `--expect` sees a line for each row, with a tab between its columns. */
export function judgeRows(attempt: Attempt, all: readonly Row[]): Finding {
  const { expect } = attempt.settings;
  const rows = all.slice(0, MAX_ROWS);
  attempt.facts.rows = rows.length;
  const count = rows.length === 1
    ? "1 row"
    : `${rows.length}${rows.length === MAX_ROWS ? " or more" : ""} rows`;
  if (!expect) return { detail: `the query gave ${count}` };
  const text = encode(rows.map((row) => row.map((value) => value ?? "NULL").join("\t")).join("\n"));
  if (expect.matches(text, attempt.timeLeft())) {
    return { detail: `the query gave ${count}, matched ${expect.shown}` };
  }
  throw mismatch(attempt, expect, text, ` in ${count}`);
}
