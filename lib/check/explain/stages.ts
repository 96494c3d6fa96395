// A trace as lines for people.
import { causeOf } from "../../base/errors.ts";
import { encode, withoutPasswords } from "../../base/text.ts";
import { describeCertificate, formatDate } from "../../net/tls/certificate.ts";
import type { Chain } from "../../net/tls/trust.ts";
import type { Stage } from "../report/result.ts";
import { secretsSent, withoutSecrets } from "../secrets.ts";
import type { Step, Trace } from "./trace.ts";

const MAX_NAMES = 5;
const MAX_REPLY_LINES = 3;
/** Any other header may hold a secret, whatever its name. */
const TELLING_HEADER = /^(server|via|content-type|retry-after):/i;

function chainStages(chain: Chain, trace: Trace): Stage[] {
  return chain.map(describeCertificate).map(({ subject, issuer, names, validFrom, expires }) => {
    const more = names.length > MAX_NAMES ? " and others" : "";
    const parts = [
      subject,
      names.length > 0 ? `for ${names.slice(0, MAX_NAMES).join(" ")}${more}` : "",
      issuer === subject ? "self-signed" : `issued by ${issuer}`,
    ].filter(Boolean).map(trace.hide);
    const dates = `valid from ${formatDate(validFrom)} to ${formatDate(expires)}`;
    return { stage: "chain", text: [...parts, dates].join(", ") };
  });
}

function stagesOfStep(step: Step, trace: Trace): Stage[] {
  const { stage, subject, began, ended, found, error, shown } = step;
  const outcome = ended === undefined ? "no answer" : found ?? causeOf(error);
  return [
    { stage, text: `${subject}: ${outcome}`, ms: (ended ?? trace.endedAt!) - began },
    ...chainStages(shown?.chain ?? [], trace),
  ];
}

const isText = (text: string) => !/[^\P{Cc}\t\r\n]|\ufffd/u.test(text.slice(0, 256));

function firstLines(text: string): string[] {
  // Secrets that only the server knows are told by their names.
  const safe = withoutSecrets(withoutPasswords(text), secretsSent(encode(text)));
  return safe.split("\n").map((line) => line.trim()).filter(Boolean).slice(0, MAX_REPLY_LINES);
}

function replyLines(reply: Uint8Array): string[] {
  const text = new TextDecoder().decode(reply);
  if (!text.startsWith("HTTP/")) {
    return isText(text) ? firstLines(text) : [`not text; it begins 0x${reply.slice(0, 5).toHex()}`];
  }
  const [, head, body = ""] = /^(.*?)(?:\n\r?\n(.*))?$/s.exec(text)!;
  const [status, ...headers] = head.split("\n").map((line) => line.trim());
  const isChunked = /^transfer-encoding:.*chunked/im.test(head);
  const content = isChunked ? body.replace(/(^|\r\n)[\da-f]+\r\n/gi, "") : body;
  // The body of a redirect repeats its URL, with any one-time login in it.
  const isShown = isText(content) && !/^\S+ [13]/.test(status);
  const telling = headers.filter((header) => TELLING_HEADER.test(header)).slice(0, 4);
  return [status, ...telling, ...isShown ? firstLines(content) : []];
}

function replyStages(trace: Trace, hasFailed: boolean): Stage[] {
  const { readyAt, repliedAt, endedAt, reply } = trace;
  if (readyAt === undefined) return [];
  if (repliedAt === undefined) {
    return hasFailed ? [{ stage: "reply", text: "none", ms: endedAt! - readyAt }] : [];
  }
  const lines = hasFailed ? replyLines(reply).map(trace.hide) : [];
  return [
    { stage: "reply", text: "first byte", ms: repliedAt - readyAt },
    ...lines.map((text) => ({ stage: "reply", text: `> ${text}` })),
  ];
}

export function stagesOf(trace: Trace, hasFailed: boolean): Stage[] {
  const steps = trace.steps.flatMap((step) => stagesOfStep(step, trace));
  return [...steps, ...replyStages(trace, hasFailed)];
}
