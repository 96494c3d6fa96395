// Holds PostgreSQL's login to the URL's `require_auth` and `channel_binding`. Each request of the
// server's is judged before the driver sees it, so that no password goes out against them.
import { concat } from "../../../base/bytes.ts";
import type { Wire } from "../../../base/wire.ts";
import type { Attempt } from "../../attempts/attempt.ts";
import { textOf, viewOf } from "../../exchange/binary.ts";
import { notSpoken, readBytes } from "../../exchange/wire_lines.ts";
import { refused } from "../login/verdict.ts";

const [OK, SASL, SASL_CONTINUE, SASL_FINAL] = [0, 10, 11, 12];
/** Each request that begins a method, by libpq's name for it. */
const METHODS: Record<number, string> = {
  ...{ 3: "password", 5: "md5", 7: "gss", 9: "sspi" },
  [SASL]: "scram-sha-256",
};
/** Authentication, error, notice and protocol version. */
const LOGIN_TYPES = "RENv";
const MAX_MESSAGE = 1 << 15;
const MAX_MESSAGES = 32;

async function readMessage(attempt: Attempt, wire: Wire): Promise<Uint8Array> {
  const type = await readBytes(wire, 1);
  if (!LOGIN_TYPES.includes(textOf(type))) throw await notSpoken(attempt, "PostgreSQL", wire, type);
  const head = concat([type, await readBytes(wire, 4)]);
  const length = viewOf(head).getUint32(1);
  if (length < 8 || length > MAX_MESSAGE) throw await notSpoken(attempt, "PostgreSQL", wire, head);
  return concat([head, await readBytes(wire, length - 4)]);
}

function objection(attempt: Attempt, method: string, offer: string): string | undefined {
  const { methods, channelBinding } = attempt.target.login ?? {};
  const asked = method === "none" ? "asked for no password" : `asked for ${method}`;
  if (methods && !methods.includes(method)) return `the server ${asked}, against require_auth`;
  if (channelBinding !== "require") return undefined;
  if (!attempt.serverCertificate) return "channel_binding=require needs TLS, which is not in use";
  if (offer.split("\0").includes("SCRAM-SHA-256-PLUS")) return undefined;
  return `the server ${asked} without binding, against channel_binding=require`;
}

/** Passes the server's messages on until the login ends. Resolves with whether it asked for any. */
export async function guardLogin(
  attempt: Attempt,
  wire: Wire,
  passOn: (message: Uint8Array) => void,
): Promise<boolean> {
  let [method, isProven] = ["none", false];
  for (let count = 0; count < MAX_MESSAGES; count++) {
    const message = await readMessage(attempt, wire);
    const type = textOf(message.subarray(0, 1));
    const request = type === "R" ? viewOf(message).getUint32(5) : undefined;
    let why: string | undefined;
    if (request === SASL_FINAL) isProven = true;
    else if (request === OK && method !== "none") {
      // SCRAM's last message is the server's proof that it knows the password too.
      if (method === METHODS[SASL] && !isProven) {
        why = "the server broke off SCRAM before its proof";
      }
    } else if (request !== undefined && request !== SASL_CONTINUE) {
      [method, isProven] = [
        request === OK ? "none" : METHODS[request] ?? `method ${request}`,
        false,
      ];
      why = objection(attempt, method, request === SASL ? textOf(message.subarray(9)) : "");
    }
    if (why) throw refused(attempt, "login", why);
    passOn(message);
    if (request === OK || type === "E") return method !== "none";
  }
  throw refused(attempt, "login", `it did not end in ${MAX_MESSAGES} messages`);
}
