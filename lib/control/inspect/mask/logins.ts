// Finds the logins in data of a protocol that netrex does not decode, or has lost its place in.
// Text holds one character for each byte.
import { findInCommand } from "./redis.ts";
import { matchesOf, type Secret, shifted } from "./secrets.ts";
import { findInText, holdsCredential } from "./text.ts";

/** Messages that are a login from there to their end: PostgreSQL's, MQTT's, MySQL's and AMQP's. */
const MESSAGES = [
  "^p\\0\\0[^]{2}",
  "^\\x10[^]{1,4}\\0(?:\\x04MQTT|\\x06MQIsdp)",
  "^[^]{2}\\0\\x01[^]{9}\\0{19}[^]{4}",
  "^[^]\\0\\0\\x03",
  "PLAIN\\0\\0[^]{2}",
].map((start) => new RegExp(`${start}(?<value>[^]+)`, "dg"));

const LINES = [
  // FTP, POP, IMAP and SMTP, after whose AUTH come lines of base64.
  /^(?:\w{1,16} )?(?:AUTH|AUTHENTICATE|PASS|LOGIN) (?<value>.+)/dgim,
  /^(?<value>[a-z\d+/]{6,}={1,2})\r$/dgim,
  /^AUTH2?\r\n(?<value>(?:\$\d+\r\n.*(?:\r\n)?){1,2})/dgim,
  /(?:PASSWORD|IDENTIFIED BY) E?'(?<value>[^']+)/dgi,
];
const REDIS_PAIR = /^(?<name>[\w-]{1,40})\r\n\$\d+\r\n(?<value>.+)/dgm;
const REDIS_INLINE = /^(?:CONFIG|ACL|HELLO|MIGRATE|SENTINEL) .{1,9999}/gim;

export function findInReply(text: string): Secret[] {
  return [...findInText(text), ...matchesOf(text, REDIS_PAIR, holdsCredential)];
}

export function findInRequest(text: string): Secret[] {
  return [
    ...findInReply(text),
    ...[...MESSAGES, ...LINES].flatMap((pattern) => matchesOf(text, pattern)),
    ...[...text.matchAll(REDIS_INLINE)].flatMap((line) =>
      shifted(findInCommand(line[0]), line.index)
    ),
  ];
}
