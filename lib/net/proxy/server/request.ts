// What the handshakes of a proxy server share.
import type { SocketAddress } from "../../../base/endpoint.ts";
import { Failure, ignore } from "../../../base/errors.ts";
import { withDeadline } from "../../../base/time.ts";
import { type Wire, writeAll } from "../../../base/wire.ts";
import { parseHost } from "../../address/address.ts";
import { ANY_HOST, EACH_HOST } from "../../address/resolve.ts";

/** The code of the error for a target that the server's own rules forbid. */
export const FORBIDDEN = "EFORBIDDEN";

/** A client that has logged in and named a target, and waits for the verdict. */
export interface ProxyRequest {
  readonly protocol: "HTTP" | "SOCKS5";
  readonly target: Required<SocketAddress>;
  /** Carries what is meant for the target. */
  readonly wire: Wire;
  /** The reply once the target is connected, from the address `local`. It may be empty. */
  grant(local: SocketAddress): Uint8Array;
  refusal(error: unknown): Uint8Array;
}

export type LoginCheck = (user: Uint8Array, password: Uint8Array) => Promise<boolean>;

const LINGER_MS = 1_000;

/** Sends a last reply, and reads on for a moment: closing with input unread would reset it away. */
export async function sendLastReply(wire: Wire, reply: Uint8Array): Promise<void> {
  await withDeadline(LINGER_MS, undefined, async () => {
    await writeAll(wire, reply);
    await wire.closeWrite();
    const discarded = new Uint8Array(4096);
    while (await wire.read(discarded) !== null);
  }).catch(ignore);
  wire.close();
}

/** Ends a handshake, with a reply for the client and a cause for the log. */
export class Rejection extends Failure {
  constructor(message: string, readonly reply: Uint8Array) {
    super(message);
  }
}

/** A target as a client named it, in the one spelling that rules are matched against. */
export function targetOf(host: string, port: number): Required<SocketAddress> | undefined {
  // A scope would let the client choose one of this host's interfaces.
  if (port < 1 || port > 65535 || /[\s%]/.test(host)) return undefined;
  try {
    const name = parseHost(host);
    return name === ANY_HOST || name === EACH_HOST ? undefined : { host: name, port };
  } catch {
    return undefined;
  }
}
