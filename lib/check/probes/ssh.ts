// The exchange of versions (RFC 4253, section 4.2), and then a goodbye. No key is made, and no
// login is tried.
import { concat } from "../../base/bytes.ts";
import { Failure } from "../../base/errors.ts";
import { encode } from "../../base/text.ts";
import type { Probe } from "../attempts/attempt.ts";
import { counted, uint32 } from "../exchange/binary.ts";
import { cannotObey } from "../url_tls.ts";
import { serviceTarget, type UrlReader } from "../url.ts";

const OWN_VERSION = "SSH-2.0-netrex";
const [DISCONNECT, BY_APPLICATION] = [1, 11];
/** A server may say other things before its version. */
const MAX_LINES = 100;

export const readUrl: UrlReader = (url) => {
  // As in `ssh://me;fingerprint=…@host`. No key is exchanged, so none can be compared.
  if (/;fingerprint=/i.test(url.user ?? "")) throw cannotObey(url, { name: "fingerprint" });
  return serviceTarget(url);
};

/** SSH_MSG_DISCONNECT, padded to a multiple of 8 bytes (sections 6 and 11.1). */
function goodbye(): Uint8Array {
  const reason = [counted("netrex check", uint32), counted("", uint32)];
  const payload = concat([Uint8Array.of(DISCONNECT), uint32(BY_APPLICATION), ...reason]);
  const padding = 4 + (8 - (payload.length + 9) % 8) % 8;
  const length = uint32(1 + payload.length + padding);
  return concat([length, Uint8Array.of(padding), payload, new Uint8Array(padding)]);
}

export const probe: Probe = async (attempt) => {
  const connection = await attempt.connect();
  connection.post(encode(`${OWN_VERSION}\r\n`));
  let other: Failure | undefined;
  for (let count = 0; count < MAX_LINES; count++) {
    const line = await connection.incoming.line().catch((error) => Promise.reject(other ?? error));
    const version = /^SSH-(?:2\.0|1\.99)-(.+)/.exec(line)?.[1];
    if (version && line !== OWN_VERSION) {
      await connection.send(goodbye());
      attempt.facts.version = attempt.excerpt(version);
      return { detail: `accepting clients (${attempt.facts.version})` };
    }
    // What OpenSSH says when it is busy, or is keeping this host out for a while.
    if (/^(Exceeded MaxStartups|Not allowed at this time)/.test(line)) {
      throw new Failure(`not ready: ${attempt.excerpt(line)}`);
    }
    other ??= attempt.wrongProtocol("SSH", encode(line));
    if (line.startsWith("SSH-")) break;
    attempt.onTimeout = () => other!;
  }
  throw other;
};
