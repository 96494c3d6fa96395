// A TLS server that shows any bytes as its certificates, and signs with any key. No library will
// do that, so this speaks just enough of RFC 5246 and RFC 8446 to finish a handshake.
import { Buffer } from "node:buffer";
import * as crypto from "node:crypto";
import type { Scope } from "./scope.ts";
import type { Socket } from "./sockets.ts";

export interface Showing {
  version: "1.2" | "1.3";
  /** DER. */
  chain: Uint8Array[];
  /** The path of a P-256 key. */
  key: string;
  /** What a protocol says in the clear first. */
  before?(socket: Socket): Promise<unknown>;
}

const [CHANGE_CIPHER, HANDSHAKE, DATA] = [20, 22, 23];
const hex = (digits: string) => Buffer.from(digits.replaceAll(" ", ""), "hex");
const join = (...parts) => Buffer.concat(parts.map((part) => Buffer.from(part)));
const integer = (value: number, width: number) => hex(value.toString(16).padStart(2 * width, "0"));
const vector = (width: number, ...parts) => join(integer(join(...parts).length, width), ...parts);
const message = (type: number, ...parts) => join([type], vector(3, ...parts));
const record = (type: number, body) => join([type, 3, 3], vector(2, body));
const hash = (...parts) => crypto.createHash("sha256").update(join(...parts)).digest();
const hmac = (key, ...parts) => crypto.createHmac("sha256", key).update(join(...parts)).digest();
const X25519_PREFIX = hex("302a300506032b656e032100");

async function nextRecord(socket: Socket) {
  const header = Buffer.from(await socket.read(5));
  return { type: header[0], body: Buffer.from(await socket.read(header.readUInt16BE(3))) };
}

function keyShare() {
  const { privateKey, publicKey } = crypto.generateKeyPairSync("x25519");
  const agree = (theirs: Uint8Array) => {
    const key = join(X25519_PREFIX, theirs);
    const publicKey = crypto.createPublicKey({ key, format: "der", type: "spki" });
    return crypto.diffieHellman({ privateKey, publicKey });
  };
  return { share: publicKey.export({ format: "der", type: "spki" }).subarray(-32), agree };
}

function seal(key, nonce, header, plain) {
  const cipher = crypto.createCipheriv("aes-128-gcm", key, nonce).setAAD(header);
  return join(cipher.update(plain), cipher.final(), cipher.getAuthTag());
}

const signature = (key: string, ...parts) =>
  join(hex("0403"), vector(2, crypto.sign("sha256", join(...parts), Deno.readTextFileSync(key))));

async function handshake12(socket: Socket, hello: Buffer, { chain, key }: Showing) {
  const prf = (secret, ...seed) => {
    const first = hmac(secret, ...seed);
    return join(hmac(secret, first, ...seed), hmac(secret, hmac(secret, first), ...seed));
  };
  const [theirs, ours, { share, agree }] = [hello.subarray(6, 38), hash("random"), keyShare()];
  const curve = join(hex("03 001d"), vector(1, share));
  const flight = join(
    message(2, hex("0303"), ours, hex("00 c02b 00")),
    message(11, vector(3, ...chain.map((der) => vector(3, der)))),
    message(12, curve, signature(key, theirs, ours, curve)),
    message(14),
  );
  await socket.send(record(HANDSHAKE, flight));
  const exchange = (await nextRecord(socket)).body;
  const master = prf(agree(exchange.subarray(-32)), "master secret", theirs, ours).subarray(0, 48);
  const finished = (who: string, ...log) =>
    message(20, prf(master, `${who} finished`, hash(...log)).subarray(0, 12));
  while ((await nextRecord(socket)).type === CHANGE_CIPHER);
  const log = join(hello, flight, exchange);
  const last = finished("server", log, finished("client", log));
  const [keys, count] = [prf(master, "key expansion", ours, theirs), Buffer.alloc(8)];
  const nonce = join(keys.subarray(36, 40), count);
  const sealed = seal(keys.subarray(16, 32), nonce, join(count, hex("16 0303 0010")), last);
  await socket.send(join(record(CHANGE_CIPHER, [1]), record(HANDSHAKE, join(count, sealed))));
}

async function handshake13(socket: Socket, hello: Buffer, { chain, key }: Showing) {
  const derive = (secret, label: string, context: Uint8Array, size = 32) =>
    hmac(secret, integer(size, 2), vector(1, `tls13 ${label}`), vector(1, context), [1])
      .subarray(0, size);
  const [{ share, agree }, none, zeros] = [keyShare(), join(), Buffer.alloc(32)];
  const theirs = hello.subarray(hello.lastIndexOf(hex("001d 0020")) + 4).subarray(0, 32);
  const session = hello.subarray(38, 39 + hello[38]);
  const extensions = vector(2, hex("002b 0002 0304 0033 0024 001d 0020"), share);
  const reply = message(2, hex("0303"), hash("random"), session, hex("1301 00"), extensions);
  const shared = hmac(derive(hmac(zeros, zeros), "derived", hash()), agree(theirs));
  const secret = derive(shared, "s hs traffic", hash(hello, reply));
  const entries = chain.map((der) => join(vector(3, der), vector(2)));
  let flight = join(message(8, vector(2)), message(11, vector(1), vector(3, ...entries)));
  const context = " ".repeat(64) + "TLS 1.3, server CertificateVerify\0";
  flight = join(flight, message(15, signature(key, context, hash(hello, reply, flight))));
  const proof = hmac(derive(secret, "finished", none), hash(hello, reply, flight));
  const plain = join(flight, message(20, proof), [HANDSHAKE]);
  const header = join([DATA, 3, 3], integer(plain.length + 16, 2));
  const sealed = seal(
    derive(secret, "key", none, 16),
    derive(secret, "iv", none, 12),
    header,
    plain,
  );
  await socket.send(join(record(HANDSHAKE, reply), header, sealed));
  // The client's Finished.
  while ((await nextRecord(socket)).type !== DATA);
}

/** `trusted` counts the clients that went on to send it data. */
export function impostor(t: Scope, showing: Showing) {
  const state = { port: 0, trusted: 0 };
  state.port = t.listen().serve(async (socket) => {
    try {
      await showing.before?.(socket);
      const { body } = await nextRecord(socket);
      await (showing.version === "1.2" ? handshake12 : handshake13)(socket, body, showing);
      while ((await nextRecord(socket)).type !== DATA);
      state.trusted++;
    } catch { /* The client has left. */ }
    socket.close();
  }).port;
  return state;
}
