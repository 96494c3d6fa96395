// A ClientHello of our own making, to learn what a server speaks where the runtime's TLS cannot
// say. Only the answer's first bytes are read, so no keys are agreed (RFC 8446, section 4.1).
import { concat } from "../../base/bytes.ts";
import { parseIp } from "../../base/ip.ts";
import { encode } from "../../base/text.ts";
import { handshakeMessage, handshakeRecords, hex, sized } from "../../net/tls/records.ts";

/** TLS 1.3's three usual suites, and ECDHE with AES-GCM or ChaCha20. */
const RUNTIME_SUITES = "1301 1302 1303 c02b c02c c02f c030 cca8 cca9";
/** By OpenSSL's names, which servers' settings use. */
const OTHER_SUITES: Record<string, string> = {
  "1304": "TLS_AES_128_CCM_SHA256",
  "1305": "TLS_AES_128_CCM_8_SHA256",
  "009e": "DHE-RSA-AES128-GCM-SHA256",
  "009f": "DHE-RSA-AES256-GCM-SHA384",
  "ccaa": "DHE-RSA-CHACHA20-POLY1305",
  "c0ac": "ECDHE-ECDSA-AES128-CCM",
  "c0ad": "ECDHE-ECDSA-AES256-CCM",
  "c023": "ECDHE-ECDSA-AES128-SHA256",
  "c024": "ECDHE-ECDSA-AES256-SHA384",
  "c027": "ECDHE-RSA-AES128-SHA256",
  "c028": "ECDHE-RSA-AES256-SHA384",
  "c009": "ECDHE-ECDSA-AES128-SHA",
  "c00a": "ECDHE-ECDSA-AES256-SHA",
  "c013": "ECDHE-RSA-AES128-SHA",
  "c014": "ECDHE-RSA-AES256-SHA",
  "0067": "DHE-RSA-AES128-SHA256",
  "006b": "DHE-RSA-AES256-SHA256",
  "0033": "DHE-RSA-AES128-SHA",
  "0039": "DHE-RSA-AES256-SHA",
  "009c": "AES128-GCM-SHA256",
  "009d": "AES256-GCM-SHA384",
  "003c": "AES128-SHA256",
  "003d": "AES256-SHA256",
  "002f": "AES128-SHA",
  "0035": "AES256-SHA",
  "000a": "DES-CBC3-SHA",
  "0005": "RC4-SHA",
};
/** X25519 with ML-KEM, X25519, P-256 and P-384; then P-521, X448 and two finite fields. */
const [RUNTIME_GROUPS, OTHER_GROUPS] = ["11ec 001d 0017 0018", "0019 001e 0100 0101"];
const SIGNATURES = "0403 0503 0603 0807 0804 0805 0806 0401 0501 0601 0203 0201";
const [ALERT, HANDSHAKE, SERVER_HELLO] = [21, 22, 2];
/** Where a ServerHello has its version, and the length of its session id. */
const [VERSION_AT, SESSION_AT] = [9, 43];
/** Enough to reach the cipher suite after the longest session id. */
export const ANSWER_BYTES = SESSION_AT + 35;

export function clientHello(host: string, offer: "as the runtime" | "everything"): Uint8Array {
  const isBroad = offer === "everything";
  const extension = (id: string, ...parts: Uint8Array[]) => concat([hex(id), sized(2, ...parts)]);
  const suites = RUNTIME_SUITES + (isBroad ? Object.keys(OTHER_SUITES).join("") : "");
  const extensions = sized(
    2,
    ...parseIp(host) ? [] : [extension("0000", sized(2, hex("00"), sized(2, encode(host))))],
    extension("000a", sized(2, hex(RUNTIME_GROUPS + (isBroad ? OTHER_GROUPS : "")))),
    extension("000b", hex("01 00")),
    extension("000d", sized(2, hex(SIGNATURES))),
    extension("0017"),
    extension("002b", sized(1, hex(isBroad ? "0304 0303 0302 0301" : "0304 0303"))),
    // With no key share, a server of TLS 1.3 asks for one, and names its suite as it does.
    extension("0033", sized(2)),
    extension("ff01", hex("00")),
  );
  const random = crypto.getRandomValues(new Uint8Array(32));
  const start = concat([hex("0303"), random, hex("00"), sized(2, hex(suites)), hex("01 00")]);
  return handshakeRecords(handshakeMessage(1, start, extensions), "0301");
}

export const isTlsRecord = ([type, major]: Uint8Array) =>
  (type === ALERT || type === HANDSHAKE) && major === 3;

/** Of any answer but a ServerHello, the first two bytes will do. */
export function saysEnough(answer: Uint8Array): boolean {
  if (answer[0] !== HANDSHAKE) return answer.length >= 2;
  return answer.length >= Math.min(SESSION_AT + 3 + (answer[SESSION_AT] ?? 0), ANSWER_BYTES);
}

/** What a server chose, in words, if its answer is a ServerHello. */
export function choiceIn(answer: Uint8Array): string | undefined {
  if (answer[0] !== HANDSHAKE || answer[5] !== SERVER_HELLO) return undefined;
  const at = SESSION_AT + 1 + answer[SESSION_AT];
  const suite = answer.subarray(at, at + 2).toHex();
  const minor = suite.startsWith("13") ? 3 : answer[VERSION_AT + 1] - 1;
  const version = minor < 0 ? "SSL 3" : `TLS 1.${minor}`;
  return `${version} with ${OTHER_SUITES[suite] ?? "a key exchange of its own choice"}`;
}
