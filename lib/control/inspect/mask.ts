// Hides logins in traffic. Text holds one character for each byte, and keeps its length.
import { withoutPasswords } from "../../base/text.ts";
import type { Header } from "../../net/http/head.ts";

const SECRET =
  "auth(?!or\\b|ors\\b)|cookie|credential|jwt|key|pass|pwd|secret|session|signature|token";
const SECRET_NAME = new RegExp(SECRET, "i");
/** Bounded, so that no payload makes a match slow. */
const NAME = `(?:${SECRET})[\\w.%\\[\\]-]{0,40}`;

/** In each, the first group stays and the rest is hidden. */
const LOGINS = [
  // A query, a form or a connection string.
  `(${NAME}=)[^&\\s]+`,
  "([?&#](?:code|sig)=)[^&\\s]+",
  // JSON, XML, a part of a form, and a header in what was not taken for HTTP.
  `(${NAME}"\\s{0,9}:\\s{0,9}")(?:[^"\\\\]|\\\\.)+`,
  `(${NAME}"\\s{0,9}:\\s{0,9})\\d+`,
  `(<[\\w:]{0,40}${NAME}>)[^<]+`,
  `(${NAME}"\\r?\\n(?:[^\\r\\n]{1,200}\\r?\\n){0,3}\\r?\\n)[^\\r\\n]+`,
  `(^[\\w-]{0,40}${NAME}: ?)[^\\r\\n]+`,
  "(://)[^\\s/@:]{0,200}:[^\\s/@]{1,200}(?=@)",
  // A list of strings in JSON, and JSON or GraphQL inside a JSON string.
  `(${NAME}"\\s{0,9}:\\s{0,9}\\[\\s{0,99})"[^\\]]+`,
  `(${NAME}(?:\\\\")?\\s{0,9}:\\s{0,9}\\\\")(?:[^"\\\\]|\\\\{3}"|\\\\[^"])+`,
  // Redis, whose one or two arguments follow on lines of their own.
  "(^AUTH2?\\r\\n)(?:\\$\\d+\\r\\n[^\\r]*(?:\\r\\n)?){1,2}",
  // Inline Redis, FTP, POP and IMAP. After SMTP's AUTH, lines of base64 follow.
  "(^(?:\\w{1,16} )?(?:AUTH|AUTHENTICATE|PASS|LOGIN) )[^\\r\\n]+",
  "(^)[a-z\\d+/]{6,}={1,2}(?=\\r\\n)",
  // SQL, and AMQP's PLAIN login.
  "((?:PASSWORD|IDENTIFIED BY) ')[^']+",
  "(PLAIN\\0\\0[^]{2})[^]+",
].map((source) => new RegExp(source, "gim"));

/** Messages that are a login from start to end: PostgreSQL's, MQTT's and MySQL's. */
const LOGIN_MESSAGES = [
  "^(p\\0\\0[^]{2})[^]+",
  "^(\\x10[^]{1,4}\\0(?:\\x04MQTT|\\x06MQIsdp))[^]+",
  "^([^]{2}\\0\\x01[^]{9}\\0{19}[^]{4})[^]+",
  "^([^]\\0\\0\\x03)[^]+",
].map((source) => new RegExp(source));

function hide(text: string, patterns: readonly RegExp[]): string {
  const stars = (all: string, kept: string) => kept + "*".repeat(all.length - kept.length);
  return patterns.reduce((masked, pattern) => masked.replace(pattern, stars), text);
}

export function maskText(text: string): string {
  return hide(text, LOGINS);
}

/** For what a client sent in a protocol that is not HTTP. */
export function maskClientData(text: string): string {
  return maskText(hide(text, LOGIN_MESSAGES));
}

export function maskHeader([name, value]: Header): Header {
  if (!SECRET_NAME.test(name) || /-authenticate$|^access-control-/i.test(name)) {
    return [name, maskText(withoutPasswords(value))];
  }
  const scheme = /authorization$/i.test(name) && /^(Basic|Bearer|Digest) /i.exec(value)?.[0];
  return [name, `${scheme || ""}***`];
}
