// The HTTP replies that `status=` gives.
import { STATUS_CODES } from "node:http";
import { encode } from "../../base/text.ts";
import { itemsOf, type MessageHead } from "../../protocols/http/head.ts";
import type { Answer } from "../fault_kinds/kind.ts";

export const CONTINUE = "HTTP/1.1 100 Continue\r\n\r\n";

export const awaitsContinue = (request: MessageHead) =>
  request.version === "1.1" && itemsOf(request, "expect").includes("100-continue");

/** Whether the client expects the connection to close after the reply. */
export function isLastRequest(request: MessageHead): boolean {
  const options = itemsOf(request, "connection");
  return request.version === "1.0" ? !options.includes("keep-alive") : options.includes("close");
}

export function replyTo(request: MessageHead, { status, retryAfter }: Answer): Uint8Array {
  const line = `${status} ${STATUS_CODES[status] ?? "Fault"}`;
  const body = [204, 205, 304].includes(status) ? "" : `${line}, by netrex --fault\n`;
  const head = [
    `HTTP/1.1 ${line}`,
    ...body ? ["Content-Type: text/plain"] : [],
    ...status === 204 || status === 304 ? [] : [`Content-Length: ${body.length}`],
    ...retryAfter === undefined ? [] : [`Retry-After: ${retryAfter}`],
    `Connection: ${isLastRequest(request) ? "close" : "keep-alive"}`,
  ];
  return encode(`${head.join("\r\n")}\r\n\r\n${request.method === "HEAD" ? "" : body}`);
}
