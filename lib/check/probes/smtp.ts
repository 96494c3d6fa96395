// The greeting, EHLO and QUIT (RFC 5321), with STARTTLS if the URL asks (RFC 3207). The greeting
// alone will not do, as FTP has the same one.
import { Failure, ignore } from "../../base/errors.ts";
import { encode } from "../../base/text.ts";
import { type Wire, writeAll } from "../../base/wire.ts";
import type { Attempt, Probe } from "../attempts/attempt.ts";
import { notSpoken, readBytes, readLine } from "../exchange/wire_lines.ts";
import { textOf } from "../exchange/binary.ts";
import { usesTls } from "../model.ts";
import { isTrue } from "../parameters.ts";
import { serviceTarget, type UrlReader } from "../url.ts";

const MAX_LINES = 100;
const [SUBMISSION_PORT, TLS_PORT] = [587, 465];

/** As in Django's settings, `tls` is STARTTLS and `ssl` is TLS from the start. */
export const readUrl: UrlReader = (url) => {
  if (/\+(start)?tls/.test(url.suffix)) {
    return { ...serviceTarget({ ...url, tlsPort: SUBMISSION_PORT }), startsTls: true };
  }
  const { parameters } = url;
  const isFromStart = url.tls || url.authority.endsWith(`:${TLS_PORT}`) ||
    isTrue(parameters.get("ssl", "usessl", "secure")) || parameters.get("encryption") === "ssl";
  const target = serviceTarget(isFromStart ? url : { ...url, tlsPort: SUBMISSION_PORT });
  return { ...target, startsTls: usesTls(target) && !isFromStart };
};

async function ask(attempt: Attempt, wire: Wire, command?: string) {
  if (command) await writeAll(wire, encode(`${command}\r\n`));
  let first: string | undefined;
  for (let count = 0; count < MAX_LINES; count++) {
    const start = await readBytes(wire, 1);
    if (!/[2-5]/.test(textOf(start))) throw await notSpoken(attempt, "SMTP", wire, start);
    const line = textOf(start) + await readLine(wire);
    if (!/^\d{3}([ -]|$)/.test(line)) throw attempt.wrongProtocol("SMTP", encode(line));
    first ??= line;
    if (line[3] !== "-") return { code: Number(line.slice(0, 3)), text: attempt.excerpt(first) };
  }
  throw new Failure(`the server's reply has more than ${MAX_LINES} lines`, "EPROTO");
}

/** Says goodbye first, as section 3.1 asks even after a refusal. */
async function leave(attempt: Attempt, wire: Wire, failure?: Failure): Promise<void> {
  if (failure) attempt.onTimeout = () => failure;
  await ask(attempt, wire, "QUIT").catch(ignore);
  if (failure) throw failure;
}

async function hello(attempt: Attempt, wire: Wire): Promise<void> {
  const own = wire.local.host.replace(/%.*/, "");
  const { code, text } = await ask(
    attempt,
    wire,
    `EHLO [${own.includes(":") ? "IPv6:" : ""}${own}]`,
  );
  if (code === 250) return;
  const failure = code === 421 || code >= 550
    ? new Failure(`not ready: ${text}`)
    : attempt.wrongProtocol("SMTP", encode(text));
  await leave(attempt, wire, failure);
}

async function greeting(attempt: Attempt, wire: Wire): Promise<string> {
  const { code, text } = await ask(attempt, wire);
  if (code !== 220) await leave(attempt, wire, new Failure(`not ready: ${text}`));
  return text.slice(4);
}

export const probe: Probe = async (attempt) => {
  let name: string | undefined;
  const startTls = async (wire: Wire) => {
    name = await greeting(attempt, wire);
    await hello(attempt, wire);
    const { code, text } = await ask(attempt, wire, "STARTTLS");
    if (code !== 220) {
      await leave(attempt, wire, new Failure(`it refused STARTTLS: ${text}`, "ETLS"));
    }
    return true;
  };
  const wire = await attempt.dial(attempt.target.startsTls ? startTls : undefined);
  name ??= await greeting(attempt, wire);
  await hello(attempt, wire);
  await leave(attempt, wire);
  return { detail: `accepting clients (${name})` };
};
