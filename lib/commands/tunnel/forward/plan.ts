// The flags of `forward --via`.
import { UsageError } from "../../../base/errors.ts";
import { integer } from "../../../cli/values.ts";
import { ClientLimit, clientsThatFit } from "../../../engine/client_limit.ts";
import { RelayTarget } from "../../../engine/targets/relay.ts";
import type { Address } from "../../../net/address/address.ts";
import { LOOPBACK_HOST } from "../../../net/address/resolve.ts";
import { Network } from "../../../net/network.ts";
import { MAX_SERVICES, MAX_VISITORS } from "../../../tunnel/protocol.ts";
import type { Planner } from "../../common/command.ts";
import { planForwards, readPair } from "../../common/forward_plan.ts";
import { checkAddresses, planNet } from "../../common/net_plan.ts";
import { planProxyProtocol } from "../../common/proxy_protocol_plan.ts";
import { planClient, reachable, requireToken } from "../client_plan.ts";
import { VIA_FLAGS } from "../options.ts";
import { arePlain } from "../../common/polling.ts";

/** Stand for the listeners that may come later. */
const ANY_LISTENS: readonly Address[] = (["tcp", "udp"] as const)
  .map((transport) => ({ transport, host: LOOPBACK_HOST, port: 1 }));

export const planForwardVia: Planner = (flags, reporter) => {
  if (!flags.has("--via")) flags.refuse(VIA_FLAGS, "needs --via RELAY");
  flags.refuse(["--workers"], "cannot go with --via: processes cannot share a tunnel");
  flags.refuse(
    ["--retry", "--interval"],
    "cannot go with --via: the relay connects, and does not say when it has",
  );
  const pair = readPair(flags);
  pair?.targets.forEach(reachable);
  const listens = pair ? [pair.listen] : ANY_LISTENS;
  const [client, forListener] = planClient(flags, { listens, dials: [] }, reporter);
  const net = planNet(forListener, { listens, targets: [] }, reporter);
  const asked = flags.get("-m", integer(1, MAX_VISITORS));
  const tunnel = { ...client, token: requireToken(flags) };
  return planForwards(flags, reporter, pair, {
    network: new Network(net),
    isPlain: arePlain([client.relay]),
    limitFor: (datagrams) =>
      new ClientLimit(Math.min(asked ?? MAX_VISITORS, clientsThatFit(1)), datagrams && !asked),
    targetFor({ listen, targets }) {
      if (targets.length > MAX_SERVICES) {
        throw new UsageError(`forward --via takes at most ${MAX_SERVICES} targets`);
      }
      checkAddresses(forListener, { listens: [listen], targets: [] }, net);
      const addresses = targets.map(reachable);
      return new RelayTarget(addresses, tunnel, planProxyProtocol(flags, addresses));
    },
  });
};
