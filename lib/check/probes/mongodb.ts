// The handshake's `isMaster` in an OP_MSG, which every server from 3.6 on answers before a login.
import { deserialize, serialize } from "bson";
import { concat } from "../../base/bytes.ts";
import { causeOf, Failure } from "../../base/errors.ts";
import type { Attempt, Probe } from "../attempts/attempt.ts";
import { viewOf } from "../exchange/binary.ts";
import type { CheckTarget } from "../model.ts";
import { decoded, serviceTarget, type UrlReader } from "../url.ts";

const [OP_MSG, REQUEST_ID] = [2013, 0x6e747278];
/** The header, the flags, and the kind of the one section. */
const PREFIX_BYTES = 21;
const MAX_MESSAGE = 1 << 16;

export const readUrl: UrlReader = (url) => {
  const { parameters, authority } = url;
  const socket = decoded(authority).startsWith("/") ? decoded(authority) : undefined;
  const isSrv = url.suffix.includes("+srv");
  const target = serviceTarget(url, { socket, tlsByDefault: isSrv });
  // No login is sent.
  parameters.ignore(/^authmechanism/);
  const service = parameters.get("srvservicename") ?? "mongodb";
  if (!/^[\w-]{1,62}$/.test(service)) throw url.bad("its srvServiceName is not a name in DNS");
  return { ...target, srvName: isSrv ? `_${service}._tcp.${target.address.host}` : undefined };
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

function request(): Uint8Array {
  const message = concat([new Uint8Array(PREFIX_BYTES), serialize({ isMaster: 1, $db: "admin" })]);
  [message.length, REQUEST_ID, 0, OP_MSG].forEach((value, at) =>
    viewOf(message).setUint32(at * 4, value, true)
  );
  return message;
}

async function ask(attempt: Attempt): Promise<Record<string, unknown>> {
  const { target } = attempt;
  const connection = await attempt.connect(
    undefined,
    target.srvName ? await seed(attempt) : target,
  );
  const { incoming } = connection;
  connection.post(request());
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

export const probe: Probe = async (attempt) => {
  const { ok, errmsg, ismaster, secondary, primary, me, setName, isreplicaset } = await ask(
    attempt,
  );
  if (!ok) throw new Failure(`not ready: ${attempt.excerpt(String(errmsg))}`);
  if (ismaster && !setName) return { detail: "accepting clients" };
  if (isreplicaset) throw new Failure("not ready: its replica set is not initiated");
  const set = attempt.excerpt(String(setName));
  if (ismaster) return { detail: `accepting clients (primary of ${set})` };
  // A driver finds the primary through any member that knows of one. One that names itself has
  // been elected, and takes no writes yet.
  if (secondary && primary && primary !== me) {
    return { detail: `accepting clients (secondary of ${set})` };
  }
  throw new Failure(
    `not ready: ${
      secondary ? `${set} has no primary` : `it is neither primary nor secondary in ${set}`
    }`,
  );
};
