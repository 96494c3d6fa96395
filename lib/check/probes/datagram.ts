// UDP and Unix datagrams, where only an answer shows that something is there.
import { codeOf, Failure } from "../../base/errors.ts";
import { formatDuration } from "../../base/text.ts";
import { NO_ANSWER, type Probe } from "../attempts/attempt.ts";
import { readUntilMatch } from "../exchange/expect.ts";

/** Many servers take an empty datagram for the end of their input. */
const DEFAULT_REQUEST = new Uint8Array(1);

export const probe: Probe = async (attempt) => {
  const { send = DEFAULT_REQUEST, expect } = attempt.settings;
  const { address } = attempt.target;
  const driver = await attempt.network.driver(address.transport);
  const connection = attempt.adopt(await driver.dial(address, attempt.signal));
  attempt.onTimeout = (waited) =>
    new Failure(`no answer in ${formatDuration(waited)} (open or filtered)`, NO_ANSWER);
  try {
    await connection.send(send);
    // A datagram that came before the server did is never answered.
    attempt.stalled.resolve();
    const { incoming } = connection;
    if (expect) return { detail: await readUntilMatch(attempt, expect, incoming, "apart") };
    const reply = await incoming.next();
    if (!reply) throw new Failure("the socket was closed");
    return { detail: `answered ${attempt.quote(reply)}` };
  } catch (error) {
    if (codeOf(error) !== "ECONNREFUSED") throw error;
    throw new Failure("closed (port unreachable)", "ECONNREFUSED");
  }
};
