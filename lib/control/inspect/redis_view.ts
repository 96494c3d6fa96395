// A Redis command and its reply as words, much as redis-cli prints them.
import { HIDDEN } from "../../base/secrets.ts";
import { parseResp, type RespValue } from "../../protocols/redis/resp.ts";
import { byteText, headText } from "./body.ts";
import { isSecretReply, secretStart } from "./mask/redis.ts";
import { hide } from "./mask/secrets.ts";
import { findInText } from "./mask/text.ts";

const stringOf = (value?: RespValue) => value && "bytes" in value ? byteText(value.bytes) : "";
const quoted = (word: string) => JSON.stringify(headText(word));

export function wordsOf(command: Uint8Array): string[] {
  const value = parseResp(command);
  return value && "items" in value ? value.items.map(stringOf) : [];
}

export function commandText(words: readonly string[], masks: boolean): string {
  return words.map((word, at) => {
    const kept = masks ? secretStart(words, at) : undefined;
    if (kept !== undefined) return word.slice(0, kept) + HIDDEN;
    if (masks) word = hide(word, findInText(word));
    return /^[^\s"]+$/.test(word) ? headText(word) : quoted(word);
  }).join(" ");
}

export function replyText(reply: Uint8Array, command: readonly string[], masks: boolean): string {
  const isAcl = command[0]?.toUpperCase() === "ACL";
  const write = (value: RespValue, indent: string, at = 0, before?: RespValue): string => {
    if (!value) return "(nil)";
    if ("items" in value) {
      return value.items.map((item, index, items) => {
        const number = `${index + 1}) `;
        return number + write(item, indent + " ".repeat(number.length), index, items[index - 1]);
      }).join(`\n${indent}`) || "(empty)";
    }
    let text = stringOf(value);
    const isString = "$=".includes(value.type);
    if (masks && isString && text && isSecretReply(command, at, stringOf(before))) return HIDDEN;
    if (masks) text = hide(text, findInText(text));
    // These are the hashes of passwords.
    if (masks && isAcl) text = text.replace(/\b[\da-f]{64}\b/g, HIDDEN);
    return isString && !text.includes("\n") ? quoted(text) : headText(text);
  };
  return write(parseResp(reply), "");
}
