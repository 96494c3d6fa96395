// A PING in RESP. A server that is loading, busy or cut off from its master answers with an error.
import { Failure } from "../../base/errors.ts";
import { encode } from "../../base/text.ts";
import type { Attempt, Probe } from "../attempts/attempt.ts";
import type { Connection } from "../exchange/connection.ts";
import type { CheckTarget } from "../model.ts";
import { decoded, serviceLabel, serviceTarget, socketFile, type Url } from "../url.ts";

/** Only the login stands between a client and this server. The last is how Redis 2.6 says so. */
const WANTS_LOGIN = /^-(NOAUTH|NOPERM|WRONGPASS|ERR operation not permitted)/;

async function ask(attempt: Attempt, connection: Connection, ...words: string[]): Promise<string> {
  const { incoming } = connection;
  const bulks = words.map((word) => `$${encode(word).length}\r\n${word}\r\n`);
  connection.post(encode(`*${words.length}\r\n${bulks.join("")}`));
  const [marker] = await incoming.peek(1);
  if (!"+-".includes(String.fromCharCode(marker))) {
    throw attempt.wrongProtocol("Redis", await incoming.peek(1));
  }
  return await incoming.line();
}

export const probe: Probe = async (attempt) => {
  const { user, password } = attempt.target;
  const connection = await attempt.connect();
  let reply = await ask(attempt, connection, "PING");
  // Redis asks for a login before it admits to loading, so only a login shows the whole truth.
  if (WANTS_LOGIN.test(reply) && password !== undefined) {
    const login = await ask(attempt, connection, "AUTH", ...(user ? [user] : []), password);
    if (login !== "+OK") return { detail: "accepting clients (the URL's login was refused)" };
    reply = await ask(attempt, connection, "PING");
  }
  if (reply === "+PONG") return { detail: "accepting clients" };
  if (WANTS_LOGIN.test(reply)) return { detail: "accepting clients (password required)" };
  if (reply.startsWith("-")) throw new Failure(`not ready: ${attempt.excerpt(reply.slice(1))}`);
  throw attempt.wrongProtocol("Redis", encode(reply));
};

export function readUrl(url: Url): CheckTarget {
  const { parameters } = url;
  const socket = url.namesSocket && !url.authority && decoded(url.path) || undefined;
  const target = serviceTarget(url, { socket });
  // redis-cli takes a login with no colon in it for a password.
  const inQuery = new URLSearchParams(url.query).get("password") ?? undefined;
  const [user, password] = url.password === undefined
    ? [parameters.get("username"), url.user || inQuery]
    : [url.user, url.password || undefined];
  return {
    ...{ ...target, user, password, secrets: [...url.secrets, password ?? ""] },
    label: serviceLabel(url, socket ? socketFile(socket) : undefined),
  };
}
