// TCP, TLS and Unix sockets: connect, then send and expect if asked to.
import { delivered } from "../../base/endpoint.ts";
import { Failure } from "../../base/errors.ts";
import type { Attempt, Probe } from "../attempts/attempt.ts";
import type { Connection } from "../exchange/connection.ts";
import { readUntilMatch } from "../exchange/expect.ts";
import { CLOSED_EARLY } from "../exchange/incoming.ts";

/** Does what `--send` and `--expect` ask, and says so if they asked anything. */
export async function exchange(
  attempt: Attempt,
  connection: Connection,
): Promise<string | undefined> {
  const { send, expect } = attempt.settings;
  const { endpoint } = connection;
  if (expect) {
    attempt.awaiting(`expected ${expect.shown} and got nothing`);
    if (send) connection.post(send);
    const joining = endpoint.framing === "stream" ? "joined" : "apart";
    return await readUntilMatch(attempt, expect, connection.incoming, joining);
  }
  if (!send) return undefined;
  attempt.awaiting("connected, but the peer did not take --send");
  await connection.send(send);
  if (await delivered(endpoint)) return `sent ${send.length} bytes`;
  throw new Failure("connected, but the peer closed before it took --send", CLOSED_EARLY);
}

export const probe: Probe = async (attempt) => {
  return { detail: await exchange(attempt, await attempt.connect()) ?? "connected" };
};
