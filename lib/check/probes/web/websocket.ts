import { causeOf, codeOf, Failure } from "../../../base/errors.ts";
import { webSocketLayer } from "../../../net/ws/ws.ts";
import type { Attempt, Finding, Probe } from "../../attempts/attempt.ts";
import { withoutSecrets } from "../../secrets.ts";
import { exchange } from "../stream.ts";

async function upgradeAndExchange(attempt: Attempt): Promise<Finding> {
  const { target: { address }, settings, signal } = attempt;
  // Some development servers answer 404 without it.
  const hasAccept = settings.headers.some(([name]) => name.toLowerCase() === "accept");
  const layer = webSocketLayer(
    address.transport === "ws" ? "WS" : "WSS",
    settings.webSocket,
    hasAccept ? settings.headers : [...settings.headers, ["Accept", "*/*"]],
  );
  const wire = await attempt.dial();
  attempt.awaiting("connected, but the upgrade got no answer");
  const connection = attempt.adopt(await layer.client(address)(wire, signal));
  const exchanged = await exchange(attempt, connection);
  return { detail: exchanged ? `upgraded, ${exchanged}` : "upgraded" };
}

/** A server's reason for refusing or closing may repeat the token that it was sent. */
export const probe: Probe = (attempt) =>
  upgradeAndExchange(attempt).catch((error) => {
    throw new Failure(withoutSecrets(causeOf(error), attempt.target.secrets), codeOf(error));
  });
