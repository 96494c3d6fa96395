import { UsageError } from "../../base/errors.ts";
import type { Reporter } from "../../base/reporter.ts";
import type { Flags } from "../../cli/flags.ts";
import { type Address, formatAddress, parseListen } from "../../net/address/address.ts";
import { ANY_HOST, LOOPBACK_HOST } from "../../net/address/resolve.ts";
import { encode } from "../../base/text.ts";
import { dialectOf } from "../../local/status.ts";
import { DigestLogins } from "../../net/proxy/server/digest.ts";
import { TRANSPORTS } from "../../net/transports.ts";
import { readLogins } from "../common/logins.ts";
import { planDialectNet } from "../common/dialect_net_plan.ts";
import { loginCheck } from "./logins.ts";
import { parsePermit } from "../../engine/proxy/permits.ts";
import { clientLimitFor } from "../../engine/client_limit.ts";
import type { Plan } from "../../engine/plan.ts";
import { type ProxySettings, ProxySource, RequestedTarget } from "../../engine/proxy/proxy.ts";
import { DEFAULT_NAME } from "../../engine/route_table.ts";
import { arePlain } from "../common/polling.ts";
import { clientCount, planCarrying } from "../common/runtime_plan.ts";

/** Stands for the targets that clients will name, so that the flags for dialling have an effect. */
const ANY_TARGET = { address: { transport: "tcp", host: ANY_HOST, port: 0 }, copies: 1 } as const;

function listenAddress(text: string, flag: string): Address {
  if (text.trim() === "") throw new UsageError(`${flag} needs an address, as in ${flag} 1080`);
  const address = parseListen(text, "tcp", LOOPBACK_HOST);
  if (TRANSPORTS[address.transport].framing === "stream") return address;
  throw new UsageError(`cannot serve on ${formatAddress(address)}: a proxy needs a byte stream`);
}

export function planProxyServer(flags: Flags, reporter: Reporter): Plan {
  const listens = flags.all("-l", listenAddress);
  if (listens.length === 0 || flags.positionals.length > 0) {
    throw new UsageError("proxy takes its address after -l, as in: netrex proxy -l 1080");
  }
  const protocol = flags.text("--protocol");
  const logins = readLogins(flags, "NETREX_PROXY_LOGIN");
  const isNcat = dialectOf(reporter)?.isNcatProxy;
  const secrets = logins.map(([user, password]) => ({
    user: encode(user),
    password: encode(password),
  }));
  const proxy: ProxySettings = {
    protocols: !protocol ? ["HTTP", "SOCKS5"] : protocol === "http" ? ["HTTP"] : ["SOCKS5"],
    isLogin: loginCheck(logins),
    digest: isNcat ? new DigestLogins(secrets) : undefined,
    hasNcatStatuses: isNcat,
    permits: flags.all("--permit", parsePermit),
    net: planDialectNet(flags, { listens, targets: [ANY_TARGET] }, reporter),
  };
  const { settings, faults } = planCarrying(flags, reporter);
  const limit = clientLimitFor(flags.get("-m", clientCount), false, 2);
  const [source, target] = [new ProxySource(listens, proxy, limit), new RequestedTarget(proxy)];
  const routes = [{ name: DEFAULT_NAME, source, target, faults }];
  return { settings, routes, isPlain: !settings.trace && arePlain(listens) };
}
