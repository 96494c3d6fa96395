// NATS's INFO, and then CONNECT and PING. As in its own clients, TLS starts after INFO, whenever
// either side demands it.
import { Failure, ignore } from "../../base/errors.ts";
import { encode } from "../../base/text.ts";
import { sleep } from "../../base/time.ts";
import { type Wire, writeAll } from "../../base/wire.ts";
import type { Attempt, Probe } from "../attempts/attempt.ts";
import { textOf } from "../exchange/binary.ts";
import { notSpoken, readBytes, readLine } from "../exchange/wire_lines.ts";
import { usesTls } from "../model.ts";
import { serviceTarget, type UrlReader } from "../url.ts";
import { loggedIn, NO_LOGIN_GIVEN, notLoggedIn } from "./login/verdict.ts";

/** For a proxy that does not pass a half-close on. Under the server's 2 s limit for a login. */
const HEAR_OUT_MS = 500;

type Info = Record<string, unknown>;

export const readUrl: UrlReader = (url) => {
  // A login with no colon in it is a token.
  const secrets = [...url.secrets, url.password ? "" : url.user ?? ""];
  return { ...serviceTarget(url), secrets, mayUpgrade: true };
};

async function readInfo(attempt: Attempt, wire: Wire): Promise<Info> {
  const start = await readBytes(wire, 1);
  if (textOf(start) !== "I") throw await notSpoken(attempt, "NATS", wire, start);
  const line = `I${await readLine(wire)}`;
  try {
    const info: Info = JSON.parse(line.replace(/^INFO\s/, ""));
    if (info.server_id) return info;
  } catch { /* It is some other protocol. */ }
  throw attempt.wrongProtocol("NATS", encode(line));
}

/** A full server sends its INFO like any other, and only then an error. Any other just closes too. */
async function hearOut(attempt: Attempt, wire: Wire): Promise<void> {
  await wire.closeWrite().catch(ignore);
  const line = await Promise.race([
    readLine(wire).catch(ignore),
    sleep(HEAR_OUT_MS, attempt.signal),
  ]);
  if (line && /^-ERR (?!'Auth)/i.test(line)) {
    throw new Failure(`not ready: ${attempt.excerpt(line.slice(5))}`);
  }
}

export const probe: Probe = async (attempt) => {
  const { user, password } = attempt.target;
  let info: Info = {};
  const wire = await attempt.dial(async (wire) => {
    attempt.awaiting("connected, but got no reply");
    info = await readInfo(attempt, wire);
    if (!usesTls(attempt.target)) return info.tls_required === true;
    if (info.tls_required || info.tls_available) return true;
    throw new Failure("the server has TLS turned off, and the URL requires it", "ETLS");
  });
  if (info.ldm) throw new Failure("not ready: the server is shutting down (lame duck mode)");
  const version = attempt.facts.version = attempt.excerpt(String(info.version));
  // A CONNECT with no login would be logged as an error.
  if (info.auth_required && !user) {
    await hearOut(attempt, wire);
    return notLoggedIn(attempt, `${version}, login required`, NO_LOGIN_GIVEN);
  }

  const login = !info.auth_required
    ? {}
    : password
    ? { user, pass: password }
    : { auth_token: user };
  const options = JSON.stringify({ verbose: false, name: "netrex", ...login });
  // A server that is full has hung up by now, and what it said explains more.
  await writeAll(wire, encode(`CONNECT ${options}\r\nPING\r\n`)).catch(ignore);
  while (true) {
    const line = await readLine(wire);
    if (line === "PONG" && attempt.settings.requireLogin) {
      return loggedIn(info.auth_required, version);
    }
    if (line === "PONG") return { detail: `accepting clients (${version})` };
    if (/^-ERR 'Auth/i.test(line)) {
      return notLoggedIn(attempt, "the URL's login was refused", line.slice(5));
    }
    if (line.startsWith("-ERR")) throw new Failure(`not ready: ${attempt.excerpt(line.slice(5))}`);
    if (!/^(INFO|PING|\+OK)/.test(line)) throw attempt.wrongProtocol("NATS", encode(line));
  }
};
