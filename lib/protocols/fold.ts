// What makes two requests the same kind of request, and whether one changes anything.
import type { Exchange } from "./exchange.ts";

type Titled = Pick<Exchange, "protocol" | "title">;

export interface Folded {
  /** The title with `?` for each literal and id. Other text, as in a turn, may still be secret. */
  readonly title: string;
  /** The source of a regular expression for the titles that fold to this one. */
  readonly pattern: string;
}

/** A part of a title that varies, and a pattern for all that could stand there. */
type Rule = readonly [found: RegExp, pattern: string];

const UUID = String.raw`[\da-fA-F]{8}(?:-[\da-fA-F]{4}){3}-[\da-fA-F]{12}`;
/** A UUID, a number, a run of hex, or a long token with a digit in it. `v2` and `utf8` are names. */
const ID: Rule = [
  new RegExp(
    String
      .raw`(?<![a-zA-Z\d])(?:${UUID}|\d+|(?=[a-zA-Z]*\d)(?:[\da-f]{6,}|[a-zA-Z\d]{12,}))(?![a-zA-Z\d])`,
  ),
  String.raw`[\w-]+`,
];

const SQL_STRING = String.raw`(?:[eEnNxXbB]|_\w+)?'(?:[^'\\]|\\.|'')*'`;
const SQL_NUMBER = String.raw`-?(?:0x[\da-fA-F]+|\d+(?:\.\d+)?(?:[eE][+-]?\d+)?)`;
const SQL_VALUE = String.raw`(?:${SQL_STRING}|${SQL_NUMBER}|\$\d+|\?|NULL|null|true|false|DEFAULT)`;
const SQL_LIST = String.raw` ?${SQL_VALUE}(?: ?, ?${SQL_VALUE})* ?`;
/** What stands where one literal stood: the same place may hold a string, then a number. */
const ANY_LITERAL = String.raw`(?:[\w.+-]+|\w*['"$].*['"$])`;
const SQL: readonly Rule[] = [
  // A list is the same whatever its length, and so are the rows of an INSERT.
  [
    new RegExp(
      String.raw`(?<=\b(?:IN|in|VALUES|values) ?\()${SQL_LIST}(?:\) ?, ?\(${SQL_LIST})*(?=\))`,
    ),
    ".*",
  ],
  [new RegExp(String.raw`(?<!\w)${SQL_STRING}|\$\$.*?\$\$`), ANY_LITERAL],
  [new RegExp(String.raw`(?<![\w$])${SQL_NUMBER}(?!\w)`), ANY_LITERAL],
  // A savepoint often has an id in its name.
  [/(?<=\b(?:SAVEPOINT|savepoint) )\S*\d[^\s;]*/, String.raw`\S+`],
];

const REDIS: readonly Rule[] = [
  // No argument of these is a key.
  [/(?<=^(?:AUTH|HELLO|EVAL|EVALSHA|ECHO|PING|MIGRATE) ).+/, ".+"],
  // All that follows the key.
  [/(?<=^\S+ (?:"(?:[^"\\]|\\.)*"|[^" ]\S*) ).+/, ".+"],
  ID,
];

const RULES: Record<Exchange["protocol"], readonly Rule[]> = {
  HTTP: [[/(?<=[?&][^=&]*=)[^&]+/, "[^&]*"], ID],
  WebSocket: [ID],
  PostgreSQL: SQL,
  // MySQL's strings may be in double quotes.
  MySQL: [...SQL, [/"(?:[^"\\]|\\.|"")*"/, ANY_LITERAL]],
  Redis: REDIS,
  other: [ID],
};

/** The rest of a longer title is left out, and may be anything. */
const MAX_FOLDED = 2000;

const literally = (text: string) => text.replace(/[\\^$.*+?()[\]{}|]/g, "\\$&");

export function fold({ protocol, title: whole }: Titled): Folded {
  const rules = RULES[protocol];
  const any = new RegExp(rules.map(([found]) => `(${found.source})`).join("|"), "g");
  let [title, pattern, at] = ["", "^", 0];
  for (const match of whole.matchAll(any)) {
    if (title.length > MAX_FOLDED) break;
    const same = whole.slice(at, match.index);
    title += `${same}?`;
    pattern += literally(same) + rules[match.slice(1).findIndex((each) => each !== undefined)][1];
    at = match.index + match[0].length;
  }
  const rest = whole.slice(at, at + Math.max(MAX_FOLDED - title.length, 0));
  const isWhole = at + rest.length === whole.length;
  return { title: title + rest, pattern: pattern + literally(rest) + (isWhole ? "$" : "") };
}

const SQL_WRITE =
  /(^|[;()]) ?(INSERT|UPDATE|DELETE|MERGE|REPLACE(?! ?\()|CREATE|ALTER|DROP|TRUNCATE|RENAME|GRANT|REVOKE|CALL|DO|LOAD|COPY [^;]* FROM STDIN|COMMIT|NOTIFY)\b/i;

/** Those that Redis flags as `write`, with those that run a script or a transaction, or publish. */
const REDIS_WRITE = new RegExp(
  "^(APPEND|BIT(FIELD|OP)|COPY|(DE|IN)CR(BY(FLOAT)?)?|DEL|UNLINK|P?EXPIRE(AT)?|PERSIST|FLUSH(ALL|DB)|" +
    "GEO(ADD|SEARCHSTORE)|GET(DEL|EX|SET)|H(DEL|INCRBY(FLOAT)?|M?SET|SETNX|P?EXPIRE(AT)?)|" +
    "B?[LR]M?POP|B?LMOVE|B?RPOPLPUSH|[LR]PUSHX?|L(INSERT|REM|SET|TRIM)|MOVE|MSET(NX)?|" +
    "PF(ADD|MERGE)|P?SETEX|SET(BIT|NX|RANGE)?|RENAME(NX)?|RESTORE|S(ADD|MOVE|POP|REM)|" +
    "[SZ](DIFF|INTER|UNION|RANGE)STORE|X(ACK|ADD|(AUTO)?CLAIM|DEL|GROUP|READGROUP|TRIM)|" +
    "Z(ADD|INCRBY|REM\\w*)|B?Z(MPOP|POPM(IN|AX))|EVAL(SHA)?|FCALL|EXEC|S?PUBLISH)( |$)",
);

/** Whether it may change something at the server. False if the protocol does not tell. */
export function writes({ protocol, text }: Pick<Exchange, "protocol" | "text">): boolean {
  if (protocol === "HTTP") return !/^(GET|HEAD|OPTIONS|TRACE|QUERY|PROPFIND|CONNECT) /.test(text);
  if (protocol === "Redis") return REDIS_WRITE.test(text);
  if (protocol !== "PostgreSQL" && protocol !== "MySQL") return false;
  const code = text.replace(new RegExp(String.raw`${SQL_STRING}|--.*|/\*[^]*?\*/`, "g"), " ");
  return SQL_WRITE.test(code.replace(/\s+/g, " "));
}
