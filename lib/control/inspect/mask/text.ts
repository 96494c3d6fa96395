// Finds the credentials in a body, a URL or a header: the values that JSON, a form, XML or a
// connection string gives to a credential's name. The text may have been cut short.
import { HIDDEN } from "../../../base/secrets.ts";
import { HINT, isCredential, mayBeNumber } from "./names.ts";
import { findUnescaped, matchesOf, type Secret, shifted } from "./secrets.ts";

/** How often a document may be found inside a string of another. */
const MAX_NESTING = 4;
const MIN_KEY_LENGTH = 16;
const URL_HINT = /:\\?\/|%3A%2F|code=|sig(nature)?=/i;

const NAME = String.raw`(?<![\w.%\[\]-])(?<name>[\w.%\[\]-]{1,100})`;
const NAMED = [
  // Code, GraphQL, and an attribute of XML.
  String.raw`${NAME}["']?[ \t]{0,9}[:=][ \t]{0,9}"(?<value>(?:[^"\\\n]|\\.){1,9999})`,
  String.raw`${NAME}["']?[ \t]{0,9}[:=][ \t]{0,9}'(?<value>(?:[^'\\\n]|\\.){1,9999})`,
  // A line of YAML, or a header in what was not taken for HTTP.
  String.raw`^[ \t]{0,40}(?<name>[\w.-]{1,100}): ?(?<value>[^\s"'{\[][^\r\n]*)`,
  String
    .raw`<(?<name>[\w:.-]{1,100})(?: [^<>]{0,500})?(?<!/)>(?:<!\[CDATA\[)?(?<value>[^<\s][^<]*)`,
].map((source) => new RegExp(source, "dgm"));
const FORM_PART =
  /; ?name="(?<name>[^"\r\n]{1,100})".{0,300}\r?\n(?:.{1,200}\r?\n){0,3}\r?\n(?<value>.+)/dg;
const UNNAMED = [
  /:\/\/[^\s/@:"'<>]{0,200}:(?<value>[^\s/"'<>?#]{1,200})@/dg,
  /-----BEGIN [A-Z ]{0,20}PRIVATE KEY-----\s{0,9}(?<value>(?:[^-]|-(?!-)){1,20000})/dg,
];
const PAIR = new RegExp(`${NAME}=(?![="'])`, "g");
const [IN_QUERY, ELSEWHERE] = [/[^&\s"'<>#]*/y, /[^&;\s"'<>]*/y];

export const holdsCredential = (name: string, value: string) =>
  isCredential(name) && !/^(true|false|null)$/i.test(value);

/** Names that are ordinary anywhere else. A signed URL lets in whoever has it. */
function isKeyOfUrl(name: string, value: string, isOauth: boolean): boolean {
  if (/^(sig|x-(amz|goog)-signature)$/i.test(name)) return true;
  if (name === "code" && isOauth) return true;
  return /^(code|key)$/.test(name) && (value.length >= MIN_KEY_LENGTH || value === HIDDEN);
}

/** `name=value`, in a query, a form or a connection string. */
function findInPairs(text: string, depth: number): Secret[] {
  const secrets: Secret[] = [];
  const isOauth = /\b(state|grant_type|client_id|access_token)=/.test(text);
  let skipTo = 0;
  for (const { index, 0: { length }, 1: name } of text.matchAll(PAIR)) {
    if (index < skipTo) continue;
    const isInQuery = /[?&#]/.test(text[index - 1] ?? "");
    const pattern = isInQuery ? IN_QUERY : ELSEWHERE;
    const start = pattern.lastIndex = index + length;
    const [value] = pattern.exec(text)!;
    const end = skipTo = start + value.length;
    if (
      holdsCredential(name, value) || ((isInQuery || isOauth) && isKeyOfUrl(name, value, isOauth))
    ) {
      secrets.push({ name, start, end });
    } else if (/[%=]/.test(value)) {
      const unescape = (escape: string) => String.fromCharCode(parseInt(escape.slice(1), 16));
      const inner = findUnescaped(value, /%[\da-f]{2}/gi, unescape, (it) => find(it, depth + 1));
      for (const secret of shifted(inner, start)) secrets.push(secret);
    }
  }
  return secrets;
}

function findOutsideJson(text: string, depth: number): Secret[] {
  if (!mayHoldAny(text)) return [];
  return [
    ...findInPairs(text, depth),
    ...[...NAMED, FORM_PART].flatMap((pattern) => matchesOf(text, pattern, holdsCredential)),
    ...UNNAMED.flatMap((pattern) => matchesOf(text, pattern)),
  ];
}

/** Where the string that begins at `start` has its closing quote, or else the end of the text. */
function stringEnd(text: string, start: number): number {
  let at = start;
  while (at < text.length && text[at] !== '"') at += text[at] === "\\" ? 2 : 1;
  return Math.min(at, text.length);
}

const JSON_ESCAPE = /\\(?:u[\da-f]{4}|.)/gi;
const unescapeJson = (escape: string) =>
  escape.length > 2
    ? String.fromCharCode(parseInt(escape.slice(2), 16))
    : { n: "\n", r: "\r", t: "\t" }[escape[1]] ?? escape[1];
const JSON_TOKEN = /\s*([{}[\],:"]|[-\d][\d.eE+-]*|true|false|null|\*{3})/y;

/** Reads one value, or as much as is JSON, and gives where that ends. */
function readJson(text: string, at: number, depth: number, secrets: Secret[]): number {
  /** For each open array, the name that it stands under. An object has none. */
  const open: (string | undefined)[] = [];
  let [name, isName] = ["", false];
  do {
    JSON_TOKEN.lastIndex = at;
    const token = JSON_TOKEN.exec(text)?.[1];
    if (!token) break;
    at = JSON_TOKEN.lastIndex;
    if (token === "{" || token === "[") {
      isName = token === "{";
      open.push(isName ? undefined : name);
    } else if (token === "}" || token === "]") open.pop();
    else if (token === ",") [name, isName] = [open.at(-1) ?? "", open.at(-1) === undefined];
    else if (token === ":") isName = false;
    else if (token === '"') {
      const [start, end] = [at, stringEnd(text, at)];
      const value = text.slice(start, end);
      at = end + 1;
      if (isName) name = value.replace(JSON_ESCAPE, unescapeJson);
      else if (holdsCredential(name, value)) secrets.push({ name, start, end });
      else if (/[:=<-]/.test(value) && mayHoldAny(value)) {
        const inner = findUnescaped(value, JSON_ESCAPE, unescapeJson, (it) => find(it, depth + 1));
        for (const secret of shifted(inner, start)) secrets.push(secret);
      }
    } else if (holdsCredential(name, token) && mayBeNumber(name)) {
      secrets.push({ name, start: at - token.length, end: at });
    }
  } while (open.length > 0);
  return at;
}

const mayHoldAny = (text: string) => HINT.test(text) || URL_HINT.test(text);

function find(text: string, depth: number): Secret[] {
  if (depth > MAX_NESTING || !mayHoldAny(text)) return [];
  const secrets: Secret[] = [];
  // A value that only begins like JSON belongs to its pair.
  const opening = /(?<!=)(?:\{\s{0,99}"|\[\s{0,99}["{[])/g;
  for (let at = 0; at < text.length;) {
    opening.lastIndex = at;
    const start = opening.exec(text)?.index ?? text.length;
    const outside = start > at ? findOutsideJson(text.slice(at, start), depth) : [];
    for (const secret of shifted(outside, at)) secrets.push(secret);
    at = readJson(text, start, depth, secrets);
  }
  return secrets;
}

export const findInText = (text: string): Secret[] => find(text, 0);

/** In headers that are one to a line. */
export function findInHeaders(lines: string): Secret[] {
  return [...lines.matchAll(/^([^:\r\n]+):[ \t]*([^\r\n]*)/dgm)].flatMap((match) => {
    const [[, name, value], [start, end]] = [match, match.indices![2]!];
    if (!holdsCredential(name, value)) return shifted(findInText(value), start);
    const scheme = /^(Basic|Bearer|Digest|Token|Negotiate) /i.exec(value)?.[0] ?? "";
    return [{ name: name.toLowerCase(), start: start + scheme.length, end }];
  });
}
