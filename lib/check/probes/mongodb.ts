// The handshake's `isMaster` in an OP_MSG, which every server from 3.6 on answers before a login.
import { deserialize, serialize } from "bson";
import { concat } from "../../base/bytes.ts";
import { causeOf, Failure } from "../../base/errors.ts";
import type { Attempt, Probe } from "../attempts/attempt.ts";
import { viewOf } from "../exchange/binary.ts";
import type { Connection } from "../exchange/connection.ts";
import type { CheckTarget, ProbeSettings } from "../model.ts";
import { cannotObey } from "../url_tls.ts";
import { decoded, serviceTarget, type UrlReader } from "../url.ts";
import type { Document } from "./login/mongodb.ts";
import { loggedIn, noteUntestedLogin } from "./login/verdict.ts";

const [OP_MSG, REQUEST_ID] = [2013, 0x6e747278];
/** The header, the flags, and the kind of the one section. */
const PREFIX_BYTES = 21;
const MAX_MESSAGE = 1 << 20;
const MECHANISMS = ["SCRAM-SHA-256", "SCRAM-SHA-1", "PLAIN", "MONGODB-X509"];

export const readUrl: UrlReader = (url) => {
  const { parameters, authority } = url;
  const socket = decoded(authority).startsWith("/") ? decoded(authority) : undefined;
  const isSrv = url.suffix.includes("+srv");
  const target = serviceTarget(url, { socket, tlsByDefault: isSrv });
  const named = parameters.find("authmechanism");
  const methods = named && named.value !== "DEFAULT" ? [named.value.toUpperCase()] : undefined;
  if (!url.logsIn) parameters.ignore(/^authmechanism/);
  else if (methods && !MECHANISMS.includes(methods[0])) throw cannotObey(url, named!);
  const service = parameters.get("srvservicename") ?? "mongodb";
  if (!/^[\w-]{1,62}$/.test(service)) throw url.bad("its srvServiceName is not a name in DNS");
  const login = { methods, source: parameters.get("authsource") };
  return {
    ...target,
    login,
    database: decoded(url.path.slice(1)),
    srvName: isSrv ? `_${service}._tcp.${target.address.host}` : undefined,
  };
};

/** One of the hosts that `mongodb+srv://` names, by chance, so that a wait gets to each. */
async function seed({ target, signal }: Attempt): Promise<CheckTarget> {
  const name = target.srvName!;
  const records = await Deno.resolveDns(name, "SRV", { signal }).catch((error) => {
    throw new Failure(
      `cannot look up ${name}: ${
        error instanceof Deno.errors.NotFound ? "name not found" : causeOf(error)
      }`,
      "ENOTFOUND",
    );
  });
  const record = records[Math.floor(Math.random() * records.length)];
  const host = record?.target.replace(/\.$/, "").toLowerCase();
  // Drivers refuse this too: the certificate would be checked against a name that DNS chose.
  if (!host?.endsWith(target.address.host.replace(/^[^.]+(?=\..+\.)|^/, "").replace(/^\.?/, "."))) {
    throw new Failure(`${name} names no host in its own domain`, "EPROTO");
  }
  return { ...target, address: { ...target.address, host, port: record.port } };
}

function request(command: Document): Uint8Array {
  const message = concat([new Uint8Array(PREFIX_BYTES), serialize(command)]);
  [message.length, REQUEST_ID, 0, OP_MSG].forEach((value, at) =>
    viewOf(message).setUint32(at * 4, value, true)
  );
  return message;
}

async function ask(attempt: Attempt, connection: Connection, command: Document): Promise<Document> {
  const { incoming } = connection;
  connection.post(request(command));
  const start = await incoming.peek(4);
  const size = viewOf(start).getUint32(0, true);
  const message = size > PREFIX_BYTES && size <= MAX_MESSAGE
    ? await incoming.take(size)
    : undefined;
  try {
    if (message && viewOf(message).getUint32(8, true) === REQUEST_ID) {
      return deserialize(message.subarray(PREFIX_BYTES));
    }
  } catch { /* It is some other protocol. */ }
  throw attempt.wrongProtocol("MongoDB", start);
}

/** Gives its place in its replica set, if it is in one. Throws unless it is ready. */
function judge(attempt: Attempt, hello: Document): string[] {
  const { ok, errmsg, ismaster, secondary, primary, me, setName, isreplicaset } = hello;
  if (!ok) throw new Failure(`not ready: ${attempt.excerpt(String(errmsg))}`);
  if (ismaster && !setName) return [];
  if (isreplicaset) throw new Failure("not ready: its replica set is not initiated");
  const set = attempt.excerpt(String(setName));
  if (ismaster) return [`primary of ${set}`];
  // A driver finds the primary through any member that knows of one. One that names itself has
  // been elected, and takes no writes yet.
  if (secondary && primary && primary !== me) return [`secondary of ${set}`];
  throw new Failure(
    `not ready: ${
      secondary ? `${set} has no primary` : `it is neither primary nor secondary in ${set}`
    }`,
  );
}

const loadLogin = () => import("./login/mongodb.ts");

export const preload = ({ requireLogin }: ProbeSettings) => requireLogin && loadLogin();

export const probe: Probe = async (attempt) => {
  const { target, settings } = attempt;
  const connection = await attempt.connect(
    undefined,
    target.srvName ? await seed(attempt) : target,
  );
  const command = (request: Document) => ask(attempt, connection, request);
  const role = judge(attempt, await command({ isMaster: 1, $db: "admin" }));
  if (settings.requireLogin) {
    return loggedIn(await (await loadLogin()).logIn(attempt, command), ...role);
  }
  noteUntestedLogin(attempt, target.user);
  return { detail: role.length > 0 ? `accepting clients (${role[0]})` : "accepting clients" };
};
