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
import { loggedIn, NO_LOGIN_GIVEN, noteUntestedLogin, refused } from "./login/verdict.ts";

const MAX_LINES = 100;
const [ACCEPTED, GO_ON, WANTS_LOGIN] = [235, 334, 530];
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
  const lines: string[] = [];
  for (let count = 0; count < MAX_LINES; count++) {
    const start = await readBytes(wire, 1);
    if (!/[2-5]/.test(textOf(start))) throw await notSpoken(attempt, "SMTP", wire, start);
    const line = textOf(start) + await readLine(wire);
    if (!/^\d{3}([ -]|$)/.test(line)) throw attempt.wrongProtocol("SMTP", encode(line));
    lines.push(line);
    if (line[3] === "-") continue;
    return { code: Number(line.slice(0, 3)), text: attempt.excerpt(lines[0]), lines };
  }
  throw new Failure(`the server's reply has more than ${MAX_LINES} lines`, "EPROTO");
}

/** Says goodbye first, as section 3.1 asks even after a refusal. */
async function leave(attempt: Attempt, wire: Wire, failure?: Failure): Promise<void> {
  if (failure) attempt.onTimeout = () => failure;
  await ask(attempt, wire, "QUIT").catch(ignore);
  if (failure) throw failure;
}

/** Gives the lines that list the server's extensions. */
async function hello(attempt: Attempt, wire: Wire): Promise<string[]> {
  const own = wire.local.host.replace(/%.*/, "");
  const { code, text, lines } = await ask(
    attempt,
    wire,
    `EHLO [${own.includes(":") ? "IPv6:" : ""}${own}]`,
  );
  if (code === 250) return lines;
  const failure = code === 421 || code >= 550
    ? new Failure(`not ready: ${text}`)
    : attempt.wrongProtocol("SMTP", encode(text));
  await leave(attempt, wire, failure);
  return [];
}

/** RFC 4954. Gives the cause if it fails. Without a login, only MAIL shows that one is wanted. */
async function logIn(attempt: Attempt, wire: Wire, extensions: string[]) {
  const { user, password = "" } = attempt.target;
  if (!user) {
    const { code } = await ask(attempt, wire, "MAIL FROM:<>");
    return code === WANTS_LOGIN ? NO_LOGIN_GIVEN : undefined;
  }
  const offered = extensions.filter((line) => /^250.AUTH[ =]/i.test(line)).join(" ");
  const [plain, name, secret] = [`\0${user}\0${password}`, user, password]
    .map((text) => encode(text).toBase64());
  attempt.learntSecrets.add(plain).add(secret);
  const commands = /\bPLAIN\b/i.test(offered)
    ? [`AUTH PLAIN ${plain}`]
    : /\bLOGIN\b/i.test(offered) && ["AUTH LOGIN", name, secret || "="];
  if (!commands) {
    const hint = usesTls(attempt.target) ? "" : "; it may with smtp+tls://";
    return `the server offers neither AUTH PLAIN nor AUTH LOGIN${hint}`;
  }
  for (const [at, command] of commands.entries()) {
    const { code, text } = await ask(attempt, wire, command);
    if (code !== (at === commands.length - 1 ? ACCEPTED : GO_ON)) return text;
  }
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
  const extensions = await hello(attempt, wire);
  const { target: { user }, settings: { requireLogin } } = attempt;
  const why = requireLogin && await logIn(attempt, wire, extensions);
  await leave(attempt, wire, why ? refused(attempt, "login", why) : undefined);
  if (requireLogin) return loggedIn(user, name);
  noteUntestedLogin(attempt, user);
  return { detail: `accepting clients (${name})` };
};
