// `--require-login` on MongoDB, as its drivers' specification of authentication has it.
import { hash } from "node:crypto";
import { Binary } from "bson";
import { encode } from "../../../base/text.ts";
import type { Attempt } from "../../attempts/attempt.ts";
import { textOf } from "../../exchange/binary.ts";
import { saslLogin } from "./sasl.ts";
import { NO_LOGIN_GIVEN, refused } from "./verdict.ts";

export type Document = Record<string, unknown>;
export type Command = (request: Document) => Promise<Document>;

const UNAUTHORIZED = 13;

/** Where the account is kept. For `mongodb+srv://`, a TXT record may say. */
async function sourceOf({ target, signal }: Attempt): Promise<string> {
  const { login, srvName, address, database } = target;
  if (login?.source) return login.source;
  const records = srvName
    ? await Deno.resolveDns(address.host, "TXT", { signal }).catch((error) =>
      error instanceof Deno.errors.NotFound ? [] : Promise.reject(error)
    )
    : [];
  return new URLSearchParams(records[0]?.join("")).get("authSource") || database || "admin";
}

/** Resolves with whether a login was sent. */
export async function logIn(attempt: Attempt, command: Command): Promise<boolean> {
  const { user, password = "", login } = attempt.target;
  const succeed = async (request: Document) => {
    const reply = await command(request);
    if (reply.ok) return reply;
    throw refused(attempt, "login", String(reply.errmsg));
  };
  let [mechanism] = login?.methods ?? [];
  if (mechanism === "MONGODB-X509") {
    await succeed({ authenticate: 1, mechanism, ...user && { user }, $db: "$external" });
    return true;
  }
  if (!user) {
    const { code } = await command({ listDatabases: 1, nameOnly: true, $db: "admin" });
    if (code === UNAUTHORIZED) throw refused(attempt, "login", NO_LOGIN_GIVEN);
    return false;
  }
  const $db = mechanism === "PLAIN" ? login?.source ?? "$external" : await sourceOf(attempt);
  if (!mechanism) {
    const hello = await succeed({
      isMaster: 1,
      saslSupportedMechs: `${$db}.${user}`,
      $db: "admin",
    });
    // A server before 4.0 lists none, as does any for a user that it does not know.
    const offered = String(hello.saslSupportedMechs);
    mechanism = offered.includes("SCRAM-SHA-256") ? "SCRAM-SHA-256" : "SCRAM-SHA-1";
  }
  const secret = mechanism === "SCRAM-SHA-1"
    ? hash("md5", `${user}:mongo:${password}`)
    : mechanism === "PLAIN"
    ? password
    : password.normalize("NFKC");
  let reply: Document | undefined;
  const step = async (message: string) => {
    const next = reply
      ? { saslContinue: 1, conversationId: reply.conversationId }
      : { saslStart: 1, mechanism };
    reply = await succeed({ ...next, payload: new Binary(encode(message)), $db });
    return reply.payload instanceof Binary ? textOf(reply.payload.value()) : "";
  };
  await saslLogin(attempt, mechanism, user, secret, step);
  // SCRAM ends with an empty exchange.
  if (!reply!.done) await step("");
  return true;
}
