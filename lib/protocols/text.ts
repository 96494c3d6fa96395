// Text out of a range of bytes. Short ranges are the usual case, and must cost little.
import { printable } from "../base/text.ts";

const decoder = new TextDecoder("utf-8", { ignoreBOM: true });
const AT_ONCE = 4096;

/** One character for each byte. */
export function latin1(bytes: Uint8Array, start = 0, end = bytes.length): string {
  let text = "";
  for (let at = start; at < end; at += AT_ONCE) {
    const codes: number[] = new Array(Math.min(end - at, AT_ONCE));
    for (let index = 0; index < codes.length; index++) codes[index] = bytes[at + index];
    text += String.fromCharCode.apply(null, codes);
  }
  return text;
}

export function utf8(bytes: Uint8Array, start = 0, end = bytes.length): string {
  let isShortAscii = end - start <= 64;
  for (let at = start; isShortAscii && at < end; at++) isShortAscii = bytes[at] < 0x80;
  return isShortAscii ? latin1(bytes, start, end) : decoder.decode(bytes.subarray(start, end));
}

/** The inverse of `latin1`. */
export function latin1Bytes(text: string): Uint8Array {
  const bytes = new Uint8Array(text.length);
  for (let at = 0; at < text.length; at++) bytes[at] = text.charCodeAt(at);
  return bytes;
}

/** Runs of white space become one space, and control characters are spelt out. */
export function oneLine(text: string): string {
  return /[^ -~]| {2}|^ | $/.test(text) ? printable(text.replace(/\s+/g, " ").trim()) : text;
}
