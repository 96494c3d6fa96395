// Asks a Redis Sentinel for the master, and checks that, as a client would.
import { causeOf, codeOf, Failure } from "../../base/errors.ts";
import { encode } from "../../base/text.ts";
import { formatAddress, parseHost } from "../../net/address/address.ts";
import { parsePort } from "../../net/address/ports.ts";
import { type Attempt, type Probe, UNJUDGED } from "../attempts/attempt.ts";
import { textOf } from "../exchange/binary.ts";
import type { Connection } from "../exchange/connection.ts";
import type { CheckTarget } from "../model.ts";
import { decoded, type UrlReader } from "../url.ts";
import { ask, authCommand, checkServer, readUrl as readRedisUrl, WANTS_LOGIN } from "./redis.ts";

const MAX_ITEMS = 1_000;
const MAX_TEXT = 4_096;

/** Each of its fields by name. */
type Master = Record<string, string>;

/** Clients put the master's name in the path, the fragment or the query. Celery keeps it elsewhere. */
export const readUrl: UrlReader = (url) => {
  const { parameters } = url;
  const target = readRedisUrl(url);
  const inPath = decoded(url.path.split("/").find((part) => !/^\d*$/.test(part)) ?? "");
  const names = ["sentinelmasterid", "mastername", "servicename", "service"];
  const sentinel = {
    master: parameters.get(...names) || decoded(url.fragment) || inPath,
    user: parameters.get("sentinelusername"),
    password: parameters.get("sentinelpassword"),
  };
  return { ...target, sentinel, secrets: [...target.secrets, sentinel.password ?? ""] };
};

/** The items of the array or the bytes of the string that this line begins. */
function sizeIn(attempt: Attempt, line: string, marker: string, most: number): number {
  const size = line[0] === marker && /^.\d+$/.test(line) ? Number(line.slice(1)) : Infinity;
  if (size > most) throw attempt.wrongProtocol("Redis Sentinel", encode(line));
  return size;
}

async function readText(attempt: Attempt, { incoming }: Connection): Promise<string> {
  const size = sizeIn(attempt, await incoming.line(), "$", MAX_TEXT);
  return textOf((await incoming.take(size + 2)).subarray(0, size));
}

async function readMaster(attempt: Attempt, connection: Connection, line: string): Promise<Master> {
  const fields: [string, string][] = [];
  for (let left = sizeIn(attempt, line, "*", MAX_ITEMS); left > 1; left -= 2) {
    fields.push([await readText(attempt, connection), await readText(attempt, connection)]);
  }
  return Object.fromEntries(fields);
}

/** The one that the URL names, or else all that it watches. */
async function askForMasters(attempt: Attempt): Promise<Master[]> {
  const { target } = attempt;
  const { master: name, ...own } = target.sentinel!;
  const { user, password } = own.password ? own : target;
  const connection = await attempt.connect();
  const question = name ? ["SENTINEL", "MASTER", name] : ["SENTINEL", "MASTERS"];
  let reply = await ask(attempt, connection, question, "*-");
  if (WANTS_LOGIN.test(reply)) {
    const login = password && await ask(attempt, connection, authCommand(user, password));
    if (login !== "+OK") {
      attempt.pause = 1_000;
      const why = login ? "refused the login" : "wants a login";
      throw new Failure(`the sentinel ${why}; its own goes in ?sentinel_password=`, UNJUDGED);
    }
    reply = await ask(attempt, connection, question, "*-");
  }
  if (/^-ERR unknown command/i.test(reply)) throw new Failure("it is no sentinel", "EPROTO");
  if (reply[0] === "-") throw new Failure(`not ready: ${attempt.excerpt(reply.slice(1))}`);
  if (name) return [await readMaster(attempt, connection, reply)];
  const masters: Master[] = [];
  for (let left = sizeIn(attempt, reply, "*", MAX_ITEMS); left > 0; left--) {
    masters.push(await readMaster(attempt, connection, await connection.incoming.line()));
  }
  if (masters.length === 0) throw new Failure("not ready: the sentinel watches no master");
  return masters;
}

function targetOf(attempt: Attempt, { ip = "", port = "" }: Master): CheckTarget {
  const { target } = attempt;
  try {
    const address = { ...target.address, host: parseHost(ip), port: parsePort(port) };
    if (address.transport !== "unix") return { ...target, address, socket: undefined };
    return { ...target, address: { ...address, transport: "tcp" } };
  } catch {
    throw attempt.wrongProtocol("the address of a master", encode(`${ip}:${port}`));
  }
}

async function checkMaster(attempt: Attempt, master: Master): Promise<string> {
  const target = targetOf(attempt, master);
  const place = `master ${attempt.excerpt(master.name ?? "")} at ${formatAddress(target.address)}`;
  const naming = (error: unknown) => new Failure(`${place}: ${causeOf(error)}`, codeOf(error));
  attempt.explainTimeout = naming;
  try {
    if (/[so]_down/.test(master.flags)) throw new Failure("the sentinel holds it to be down");
    attempt.awaiting("no connection");
    const connection = await attempt.connect(undefined, target);
    const { detail } = await checkServer(attempt, connection);
    // A sentinel may name the old master for a while after a failover. ROLE may be forbidden.
    const reply = await ask(attempt, connection, ["ROLE"], "*-");
    if (reply[0] === "*" && await readText(attempt, connection) !== "master") {
      throw new Failure("not ready: it is a replica");
    }
    return `${place}: ${detail}`;
  } catch (error) {
    throw naming(error);
  }
}

export const probe: Probe = async (attempt) => {
  const found: string[] = [];
  for (const master of await askForMasters(attempt)) found.push(await checkMaster(attempt, master));
  return { detail: found.join("; ") };
};
