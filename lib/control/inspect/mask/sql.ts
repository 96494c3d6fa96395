// Finds the credentials in SQL: the literals and parameters that stand for a password, or that are
// given to a column with a credential's name.
import { HINT, isCredential } from "./names.ts";
import { type Secret, shifted } from "./secrets.ts";
import { findInText } from "./text.ts";

interface Token {
  readonly kind: "word" | "string" | "parameter" | "mark";
  /** A word is in upper case. Neither a name nor a string has its quotes. */
  readonly text: string;
  readonly start: number;
}

const NEXT = /\s+|--.*|\/\*[^]*?(?:\*\/|$)|(?:[eEnNxXbB]|U&|_\w+)?'|["`]|\$\d+|\$\w*\$|\w+|[^]/y;

function quoteEnd(sql: string, at: number, quote: string, hasBackslashes: boolean): number {
  for (; at < sql.length; at++) {
    if (sql[at] === "\\" && hasBackslashes) at++;
    else if (sql[at] === quote && sql[++at] !== quote) return at - 1;
  }
  return sql.length;
}

function* tokensOf(sql: string, isMysql: boolean): Generator<Token> {
  for (let at = 0; at < sql.length;) {
    NEXT.lastIndex = at;
    const [text] = NEXT.exec(sql)!;
    const [start, quote] = [at, text.at(-1)!];
    at += text.length;
    if (/^(\s|--|\/\*)/.test(text)) continue;
    const isDollars = text.length > 1 && quote === "$";
    if (isDollars || "'\"`".includes(quote)) {
      const end = isDollars
        ? (sql.indexOf(text, at) + 1 || sql.length + 1) - 1
        : quoteEnd(sql, at, quote, isMysql || /^e/i.test(text));
      const isName = quote === "`" || (quote === '"' && !isMysql);
      yield { kind: isName ? "word" : "string", text: sql.slice(at, end), start: at };
      at = end + (isDollars ? text.length : 1);
    } else if (/^\$\d/.test(text) || (isMysql && text === "?")) {
      yield { kind: "parameter", text, start };
    } else yield { kind: /^\w/.test(text) ? "word" : "mark", text, start };
  }
}

/** What comes before a password. A value is written `?`. */
const BEFORE_PASSWORD =
  /( PASSWORD( \(| FOR [^=]* =)?| IDENTIFIED( (WITH|VIA) \S+)? (BY|AS|USING)( \? REPLACE)?| CRYPT \()$/;
const REMEMBERED_TOKENS = 10;

/** The columns of an INSERT, and which of them the next value is for. */
class Columns {
  #names: string[] = [];
  #place: "outside" | "names" | "values" = "outside";
  #depth = 0;
  #at = 0;

  get current(): string {
    return this.#place === "values" && this.#depth > 0 ? this.#names[this.#at] ?? "" : "";
  }

  follow({ kind, text }: Token): void {
    if (kind === "string") return;
    if (text === "(" && this.#depth++ === 0) this.#at = 0;
    else if (text === ")") this.#depth--;
    else if (text === "," && this.#depth === 1) this.#at++;
    else if (kind !== "word") return;
    else if (/^(INSERT|REPLACE)$/i.test(text) && this.#place !== "values") this.#begin();
    else if (this.#depth === 1 && this.#place === "names") this.#names[this.#at] = text;
    else if (this.#depth > 0) return;
    else if (/^VALUES?$/i.test(text) && this.#place === "names") this.#place = "values";
    else if (/^INSERT$/i.test(text)) this.#begin();
    else if (this.#place === "values") this.#place = "outside";
  }

  #begin(): void {
    [this.#names, this.#place, this.#depth] = [[], "names", 0];
  }
}

export interface SqlSecrets {
  readonly secrets: Secret[];
  /** Counted from 0. */
  readonly parameters: Set<number>;
}

export function findInSql(sql: string, isMysql: boolean, isNested = false): SqlSecrets {
  const found: SqlSecrets = { secrets: [], parameters: new Set() };
  if (!HINT.test(sql) && !/identified|crypt|:\/\//i.test(sql)) return found;
  const [recent, columns] = [[] as string[], new Columns()];
  let marks = 0;
  for (const token of tokensOf(sql, isMysql)) {
    const { kind, text, start } = token;
    const isValue = kind === "string" || kind === "parameter";
    if (isValue) {
      const before = ` ${recent.join(" ")}`;
      const compared = /(\S+) (?:[!:]? ?=|< >|LIKE|TO)(?: \w+ \()?$/i.exec(before)?.[1] ?? "";
      const isSecret = BEFORE_PASSWORD.test(before.toUpperCase()) || isCredential(compared) ||
        isCredential(columns.current);
      if (kind === "parameter") {
        const number = text === "?" ? marks++ : Number(text.slice(1)) - 1;
        if (isSecret) found.parameters.add(number);
      } else if (isSecret) found.secrets.push({ name: "", start, end: start + text.length });
      else {
        // A string may hold a connection string or JSON, and the body of a function holds SQL.
        const isBody = sql[start - 1] === "$" && !isNested;
        const inner = isBody ? findInSql(text, isMysql, true).secrets : [];
        for (const each of shifted([...inner, ...findInText(text)], start)) {
          found.secrets.push(each);
        }
      }
    }
    columns.follow(token);
    if (recent.push(isValue ? "?" : text.slice(0, 100)) > REMEMBERED_TOKENS) recent.shift();
  }
  return found;
}
