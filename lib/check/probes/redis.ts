// A PING in RESP. A server that is loading, busy or cut off from its master answers with an error.
import { Failure } from "../../base/errors.ts";
import { encode } from "../../base/text.ts";
import { formatCommand } from "../../protocols/redis/resp.ts";
import type { Attempt, Finding, Probe } from "../attempts/attempt.ts";
import type { Connection } from "../exchange/connection.ts";
import type { CheckTarget } from "../model.ts";
import { decoded, serviceLabel, serviceTarget, socketFile, type Url } from "../url.ts";
import {
  loggedIn,
  NO_LOGIN_GIVEN,
  noteUntestedLogin,
  notLoggedIn,
  refused,
} from "./login/verdict.ts";

/** Only the login stands between a client and this server. The last is how Redis 2.6 says so. */
export const WANTS_LOGIN = /^-(NOAUTH|NOPERM|WRONGPASS|ERR operation not permitted)/;

/** Sends a command, and gives the first line of its reply, which must begin with one of `markers`. */
export async function ask(
  attempt: Attempt,
  connection: Connection,
  words: string[],
  markers = "+-",
): Promise<string> {
  const { incoming } = connection;
  connection.post(formatCommand(words));
  const [marker] = await incoming.peek(1);
  if (!markers.includes(String.fromCharCode(marker))) {
    throw attempt.wrongProtocol("Redis", await incoming.peek(1));
  }
  return await incoming.line();
}

export const authCommand = (user: string | undefined, password: string): string[] =>
  user ? ["AUTH", user, password] : ["AUTH", password];

export async function checkServer(attempt: Attempt, connection: Connection): Promise<Finding> {
  const { target: { user, password, database }, settings: { requireLogin } } = attempt;
  const say = (...words: string[]) => ask(attempt, connection, words);
  let reply = await say("PING");
  // Redis asks for a login before it admits to loading, so only a login shows the whole truth.
  if ((requireLogin || WANTS_LOGIN.test(reply)) && password !== undefined) {
    const login = await say(...authCommand(user, password));
    if (login !== "+OK") return notLoggedIn(attempt, "the URL's login was refused", login.slice(1));
    reply = await say("PING");
  } else noteUntestedLogin(attempt, password);
  // An account may lack the right to PING.
  const isLimited = requireLogin && password !== undefined && reply.startsWith("-NOPERM");
  if (reply !== "+PONG" && !isLimited) {
    if (WANTS_LOGIN.test(reply)) return notLoggedIn(attempt, "password required", NO_LOGIN_GIVEN);
    if (reply.startsWith("-")) throw new Failure(`not ready: ${attempt.excerpt(reply.slice(1))}`);
    throw attempt.wrongProtocol("Redis", encode(reply));
  }
  if (!requireLogin) return { detail: "accepting clients" };
  const selected = Number(database) ? await say("SELECT", database!) : "+OK";
  if (selected !== "+OK") throw refused(attempt, "login", selected.slice(1));
  return loggedIn(password !== undefined);
}

export const probe: Probe = async (attempt) => await checkServer(attempt, await attempt.connect());

export function readUrl(url: Url): CheckTarget {
  const { parameters } = url;
  const socket = url.namesSocket && !url.authority && decoded(url.path) || undefined;
  const target = serviceTarget(url, { socket });
  // redis-cli takes a login with no colon in it for a password.
  const inQuery = new URLSearchParams(url.query).get("password") ?? undefined;
  const [user, password] = url.password === undefined
    ? [parameters.get("username"), url.user || inQuery]
    : [url.user, url.password || undefined];
  const database = parameters.get("db", "database", "defaultdatabase", "virtualhost") ??
    (socket ? undefined : /\/(\d+)\/?$/.exec(url.path)?.[1]);
  return {
    ...{ ...target, user, password, database, secrets: [...url.secrets, password ?? ""] },
    label: serviceLabel(url, socket ? socketFile(socket) : undefined),
  };
}
