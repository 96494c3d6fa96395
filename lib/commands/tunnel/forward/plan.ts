// The flags of `forward --via`.
import { UsageError } from "../../../base/errors.ts";
import type { Reporter } from "../../../base/reporter.ts";
import type { Flags } from "../../../cli/flags.ts";
import { formatAddress, parseListen, parseTarget } from "../../../net/address/address.ts";
import { LOOPBACK_HOST } from "../../../net/address/resolve.ts";
import { defaultTransport } from "../../common/endpoints.ts";
import { planNet } from "../../common/net_plan.ts";
import { planProxyProtocol } from "../../common/proxy_protocol_plan.ts";
import { outputFormat } from "../../common/service_plan.ts";
import { planClient, requireToken } from "../client_plan.ts";
import { VIA_FLAGS } from "../options.ts";
import { planCarrying } from "../plan.ts";
import type { ForwardViaPlan } from "../../../engine/targets/relay.ts";

export function planForwardVia(flags: Flags, reporter: Reporter): ForwardViaPlan {
  if (!flags.has("--via")) flags.refuse(VIA_FLAGS, "needs --via RELAY");
  flags.refuse(
    ["--control", "--control-open", "--control-token-file", "--config"],
    "cannot go with --via",
  );
  // What the plain `forward` declares for itself is about connections that it makes.
  const own = flags.table.command("forward").groups.flatMap(({ options }) => options);
  const foreign = flags.given.find(({ option }) => own.includes(option));
  if (foreign) throw new UsageError(`${foreign.spelling} cannot go with --via`);
  if (flags.positionals.length !== 2) {
    throw new UsageError(
      "forward --via needs LISTEN and one TARGET, as in: netrex forward 5432 db:5432 --via far.example",
    );
  }
  const transport = defaultTransport(flags);
  const listen = parseListen(flags.positionals[0], transport, LOOPBACK_HOST);
  const { address: target, source, copies } = parseTarget(
    flags.positionals[1],
    transport,
    LOOPBACK_HOST,
  );
  if (!/^(tcp|udp)$/.test(target.transport) || source || copies > 1) {
    throw new UsageError(
      `cannot forward to ${formatAddress(target)}: a relay reaches HOST:PORT or udp://HOST:PORT`,
    );
  }
  const [client, forListener] = planClient(flags, { listens: [listen], dials: [] }, reporter);
  return {
    ...client,
    listen,
    target,
    net: planNet(forListener, { listens: [listen], targets: [] }, reporter),
    proxyProtocol: planProxyProtocol(flags, [target]),
    output: outputFormat(flags, "none"),
    ...planCarrying(flags),
    token: requireToken(flags),
  };
}
