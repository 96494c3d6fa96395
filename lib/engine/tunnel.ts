// The life of a tunnel to a relay, for the source and the target that have one.
import { ignore } from "../base/errors.ts";
import { withDeadline } from "../base/time.ts";
import type { TunnelClient } from "../tunnel/client/client.ts";
import type { Runtime } from "./runtime.ts";

const LAST_RESETS_MS = 1_000;

/**
 * Keeps the tunnel until its client is told to close, and then until its visitors are `through`.
 * Resolves to true if the relay has heard the goodbye.
 */
export async function keepTunnel(
  client: TunnelClient,
  { router }: Runtime,
  through: () => Promise<unknown>,
): Promise<boolean> {
  try {
    await client.stayConnected();
  } catch (error) {
    // Visitors that were waiting are cut off, and must see a reset before the process ends.
    const resets = [...router.peers.all].map(({ done }) => done);
    await withDeadline(LAST_RESETS_MS, undefined, () => Promise.all(resets)).catch(ignore);
    throw error;
  }
  await through();
  return await client.close();
}
