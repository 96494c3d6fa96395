// The status lines about connections, which scripts match.
import { type Endpoint, familyName, formatSocketAddress, type Listener } from "../base/endpoint.ts";
import { causeOf } from "../base/errors.ts";
import type { Reporter } from "../base/reporter.ts";
import type { Peer } from "../router/peer.ts";

export function reportListening(
  reporter: Reporter,
  { protocol, addresses }: Listener<unknown>,
): void {
  for (const each of addresses) {
    const [address, family] = [formatSocketAddress(each), familyName(each)];
    const message = `Listening on ${address}, protocol ${protocol}, family ${family}`;
    reporter.event("listening", message, { address, ...each, protocol, family });
  }
}

function describe({ id, local, remote, protocol }: Endpoint) {
  const [own, peer] = [formatSocketAddress(local), formatSocketAddress(remote)];
  return { id, local: own, peer, protocol, family: familyName(remote) };
}

export function reportAccepted(reporter: Reporter, client: Endpoint): void {
  const fields = describe(client);
  const { peer, protocol, family } = fields;
  const message = `Accepted connection from ${peer}, protocol ${protocol}, family ${family}`;
  reporter.event("accepted", message, fields);
}

export function reportConnected(reporter: Reporter, target: Endpoint): void {
  const fields = describe(target);
  const { local, peer, protocol, family } = fields;
  const message = `Connected from ${local} to ${peer}, protocol ${protocol}, family ${family}`;
  reporter.event("connected", message, fields);
}

const REASONS = { done: "", limit: " at the time limit", expired: " as idle", stopped: " to stop" };

export function reportClosed(reporter: Reporter, peer: Peer): void {
  const { endpoint, received, sent, failure, ending = "done" } = peer;
  // A file or a command is no connection, and names itself in its errors.
  if (endpoint.id === 0) {
    return failure === undefined ? undefined : reporter.error(causeOf(failure));
  }
  const fields = { ...describe(endpoint), received, sent };
  const connection = `connection ${
    peer.attachment.kind === "inbound" ? "from" : "to"
  } ${fields.peer}`;
  if (failure !== undefined) reporter.error(`${connection} failed: ${causeOf(failure)}`, fields);
  else if (ending === "stalled") {
    const why = "it stalled and kept others waiting (see --stall)";
    reporter.error(`disconnected ${fields.peer}: ${why}`, fields);
  } else {
    const message = `Closed ${connection}${
      REASONS[ending]
    }, received ${received}, sent ${sent} bytes`;
    reporter.event("closed", message, fields);
  }
}
