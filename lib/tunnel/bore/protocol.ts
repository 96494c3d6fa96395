// bore's wire format: JSON messages, each ended by a NUL, and a challenge that proves a secret.
import { concat } from "../../base/bytes.ts";
import { Failure } from "../../base/errors.ts";
import { encode } from "../../base/text.ts";
import { promptly } from "../../base/time.ts";
import { startingWith, type Wire, writeAll } from "../../base/wire.ts";
import { notSpoken } from "../../net/handshake.ts";

export const BORE_PORT = 7835;
export const MAX_MESSAGE_BYTES = 256;
export const HEARTBEAT_MS = 500;
/** How long a visitor waits for the client to fetch it. */
export const ACCEPT_MS = 10_000;
/** Either end gives up a control connection on which no heartbeat got through for this long. */
export const SILENCE_MS = 15_000;

export type Message =
  | { readonly kind: "Heartbeat" }
  | { readonly kind: "Hello"; readonly value: number }
  | { readonly kind: "Challenge" | "Connection" | "Accept"; readonly value: string }
  | { readonly kind: "Authenticate" | "Error"; readonly value: string };

const UUID = /^[\da-f]{8}(-[\da-f]{4}){3}-[\da-f]{12}$/;

export function encodeMessage(message: Message): Uint8Array {
  const json = message.kind === "Heartbeat" ? message.kind : { [message.kind]: message.value };
  return encode(`${JSON.stringify(json)}\0`);
}

function messageOf(json: unknown): Message | undefined {
  if (json === "Heartbeat") return { kind: json };
  const entries: [string, unknown][] = typeof json === "object" ? Object.entries(json ?? {}) : [];
  if (entries.length !== 1) return undefined;
  const [[kind, value]] = entries;
  if (kind === "Hello" && typeof value === "number" && value === (value & 0xffff)) {
    return { kind, value };
  }
  if (typeof value !== "string") return undefined;
  if (kind === "Authenticate" || kind === "Error") return { kind, value };
  const id = value.toLowerCase();
  const takesId = kind === "Challenge" || kind === "Connection" || kind === "Accept";
  return takesId && UUID.test(id) ? { kind, value: id } : undefined;
}

export function decodeMessage(bytes: Uint8Array): Message {
  try {
    const message = messageOf(JSON.parse(new TextDecoder().decode(bytes)));
    if (message) return message;
  } catch { /* Not JSON. */ }
  throw new Failure("it sent a message that bore's protocol does not have", "EPROTO");
}

/** A connection while it still carries messages. */
export class Messages {
  #unread: Uint8Array = new Uint8Array();
  #lastSend = Promise.resolve();
  #sentBytes = 0;

  constructor(readonly wire: Wire) {}

  /** Callers need not take turns. */
  send(message: Message): Promise<void> {
    return this.#lastSend = this.#lastSend.then(async () => {
      const bytes = encodeMessage(message);
      await writeAll(this.wire, bytes);
      this.#sentBytes += bytes.length;
    });
  }

  /** How many bytes the other end has acknowledged. */
  get acknowledged(): number {
    return this.#sentBytes - Math.max(this.wire.backlog?.() ?? 0, 0);
  }

  /** The next message, or nothing at a clean end. */
  async receive(): Promise<Message | undefined> {
    while (true) {
      const unread = this.#unread;
      if (unread.length > 0 && !/[{"\s]/.test(String.fromCharCode(unread[0]))) {
        throw notSpoken("bore's protocol", unread, "it");
      }
      const end = unread.indexOf(0);
      if ((end < 0 ? unread.length : end) > MAX_MESSAGE_BYTES) {
        throw new Failure(`it sent a message of more than ${MAX_MESSAGE_BYTES} bytes`, "EPROTO");
      }
      if (end >= 0) {
        this.#unread = unread.subarray(end + 1);
        return decodeMessage(unread.subarray(0, end));
      }
      const buffer = new Uint8Array(MAX_MESSAGE_BYTES);
      const count = await this.wire.read(buffer);
      if (count === null && unread.length === 0) return undefined;
      if (count === null) throw new Failure("it closed in the middle of a message");
      this.#unread = concat([unread, buffer.subarray(0, count)]);
    }
  }

  /** The visitor's stream, which may have begun in the same read as `Accept`. */
  rest(): Wire {
    return startingWith(this.#unread, this.wire);
  }
}

const bytesOf = (uuid: string) => Uint8Array.fromHex(uuid.replaceAll("-", ""));

/** HMAC-SHA256 of a challenge's 16 bytes, keyed with the SHA-256 of the secret. */
export class Authenticator {
  private constructor(private readonly key: CryptoKey) {}

  static async from(secret: string): Promise<Authenticator> {
    const digest = await crypto.subtle.digest("SHA-256", encode(secret));
    const hmac = { name: "HMAC", hash: "SHA-256" };
    return new Authenticator(
      await crypto.subtle.importKey("raw", digest, hmac, false, ["sign", "verify"]),
    );
  }

  async answer(challenge: string): Promise<string> {
    const signing = crypto.subtle.sign("HMAC", this.key, bytesOf(challenge));
    return new Uint8Array(await promptly(signing)).toHex();
  }

  /** The runtime compares in constant time. */
  async verify(challenge: string, answer: string): Promise<boolean> {
    if (!/^[\da-f]{64}$/i.test(answer)) return false;
    const given = Uint8Array.fromHex(answer);
    return await promptly(crypto.subtle.verify("HMAC", this.key, given, bytesOf(challenge)));
  }
}
