// An HTTP request as it can be edited, as bytes to send again, and as a curl command.
import { concat } from "../../base/bytes.ts";
import { UsageError } from "../../base/errors.ts";
import { encode } from "../../base/text.ts";
import { Rejection } from "../../engine/rejection.ts";
import { type Header, type MessageHead, valuesOf } from "../../protocols/http/head.ts";
import type { Draft } from "../api/views.ts";
import { type Body, bodyOf, bytesOf, byteText, headText, textOf } from "./body.ts";
import type { Entry } from "./entry.ts";
import { type Finder, restore } from "./mask/secrets.ts";
import { findInHeaders, findInText } from "./mask/text.ts";
import { headerLines, type Viewer } from "./viewer.ts";

/** It must fit in a request to the control port, as a string of JSON. */
const MAX_EDITED_BYTES = 512 << 10;
/** Linux takes no longer word in a command. */
const MAX_CURL_BYTES = 100_000;
const TOKEN = /^[!#$%&'*+.^`|~\w-]+$/;
const FRAMING = /^(content-length|transfer-encoding)$/i;

function headOf({ head }: Entry): MessageHead {
  if (!head) throw new Rejection(409, "only an HTTP request can be sent again");
  return head;
}

function utf8Of(body: Body, most: number): string | undefined {
  if (body.isCut || body.bytes.length > most) return undefined;
  const text = textOf({ ...body, charset: undefined });
  // The decoder drops a byte order mark.
  return text !== undefined && encode(text).length === body.bytes.length ? text : undefined;
}

export function draftOf(entry: Entry, viewer: Viewer): Draft {
  const head = headOf(entry);
  return {
    method: head.method,
    path: headText(viewer.hide(head.target, findInText)),
    headers: headText(viewer.hide(headerLines(head), findInHeaders)),
    body: utf8Of(viewer.body(entry, entry.exchange.request), MAX_EDITED_BYTES),
  };
}

function parseHeaders(lines: string): Header[] {
  return lines.split(/\r?\n/).flatMap((line, at): Header[] => {
    if (line.trim() === "") return [];
    const [, name = "", value] = /^([^:]*):[ \t]*([^\r\0]*)$/.exec(line) ?? [];
    if (TOKEN.test(name)) return [[name, value]];
    throw new UsageError(`line ${at + 1} of the headers is not NAME: VALUE`);
  });
}

/** A body that came in chunks is sent with its length, and an edited one is not packed again. */
export function requestBytes(entry: Entry, changes: Partial<Draft>): Uint8Array {
  const [head, { content, isComplete }] = [headOf(entry), entry.exchange.request];
  const edited = (text: string | undefined, original: string, find: Finder) =>
    text === undefined ? original : restore(byteText(encode(text)), original, find);
  const method = changes.method?.trim() ?? head.method;
  const path = edited(changes.path?.trim(), head.target, findInText);
  if (!TOKEN.test(method)) throw new UsageError("the method must be one word");
  if (!/^[!-~\x80-\xff]+$/.test(path)) throw new UsageError("write a space in the path as %20");
  let headers = parseHeaders(edited(changes.headers, headerLines(head), findInHeaders));
  let body = bodyOf(content).bytes;
  if (changes.body !== undefined) {
    const original = bodyOf(content, head);
    body = bytesOf(edited(changes.body, byteText(original.bytes), findInText));
    if (original.isUnpacked) {
      headers = headers.filter(([name]) => !/^content-encoding$/i.test(name));
    }
  } else if (!isComplete || content?.isCut) {
    throw new Rejection(409, "only the start of this request's body was kept");
  }
  const at = headers.findIndex(([name]) => FRAMING.test(name));
  const lengthName = /^c/i.test(headers[at]?.[0] ?? "") ? headers[at][0] : "Content-Length";
  headers = headers.filter(([name]) => !FRAMING.test(name));
  if (at >= 0 || body.length > 0) {
    headers.splice(at < 0 ? headers.length : at, 0, [lengthName, `${body.length}`]);
  }
  const lines = [
    `${method} ${path} HTTP/${head.version}`,
    ...headers.map((each) => each.join(": ")),
  ];
  return concat([bytesOf(`${lines.join("\r\n")}\r\n\r\n`), body]);
}

/** A terminal would act on a control character that was pasted into it, so those are spelt out. */
function shellWord(text: string): string {
  if (/^[\w@%+=:,./-]+$/.test(text)) return text;
  if (!/[^\n\P{Cc}]/u.test(text)) return `'${text.replaceAll("'", "'\\''")}'`;
  const spelt = (mark: string) => encode(mark).toHex().replace(/../g, "\\x$&");
  return `$'${text.replace(/[\p{Cc}'\\]/gu, spelt)}'`;
}

/** How curl reaches the target. One that it cannot reach is left to the request's Host. */
function curlAddress(target: string, head: MessageHead): [options: string[], origin: string] {
  const [, scheme, authority] = /^(?:(tls|tcp):\/\/)?([^/]+:\d+)$/.exec(target) ?? [];
  if (authority) return [[], `${scheme === "tls" ? "https" : "http"}://${authority}`];
  const socket = /^unix:(.+)/.exec(target)?.[1];
  const origin = `http://${valuesOf(head, "host")[0] ?? "localhost"}`;
  return [socket ? [`--unix-socket ${shellWord(socket)}`] : [], origin];
}

export function curlCommand(entry: Entry, viewer: Viewer, target: string): string {
  const [head, { method, path, headers }] = [headOf(entry), draftOf(entry, viewer)];
  const body = viewer.body(entry, entry.exchange.request);
  const text = utf8Of(body, MAX_CURL_BYTES);
  const [options, origin] = curlAddress(target, head);
  const url = /^https?:\/\//i.test(path) ? path : origin + path.replace(/^(?!\/)/, "/");
  const sent = parseHeaders(headers)
    .filter(([name]) =>
      !FRAMING.test(name) && !(body.isUnpacked && /^content-encoding$/i.test(name))
    );
  const has = (name: string) => valuesOf(head, name).length > 0;
  return [
    `curl ${method === "HEAD" ? "--head" : `-X ${shellWord(method)}`} ${shellWord(url)}`,
    ...options,
    ...(/[[\]{}]/.test(url) ? ["--globoff"] : []),
    ...(/\/\.\.?(\/|$)/.test(path) ? ["--path-as-is"] : []),
    ...sent.map(([name, value]) => `-H ${shellWord(value ? `${name}: ${value}` : `${name};`)}`),
    ...(has("accept-encoding") ? ["--compressed"] : []),
    // Otherwise curl would call the body a form.
    ...(body.size > 0 && !has("content-type") ? ["-H Content-Type:"] : []),
    ...(body.size === 0 ? [] : [
      text === undefined
        ? `--data-binary @request-${entry.id}.body`
        : `--data-raw ${shellWord(text)}`,
    ]),
  ].join(" \\\n  ");
}
