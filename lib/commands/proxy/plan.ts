import { UsageError } from "../../base/errors.ts";
import type { Reporter } from "../../base/reporter.ts";
import type { Flags } from "../../cli/flags.ts";
import { duration, nonZero } from "../../cli/values.ts";
import { type Address, formatAddress, parseListen } from "../../net/address/address.ts";
import { ANY_HOST, LOOPBACK_HOST } from "../../net/address/resolve.ts";
import { TRANSPORTS } from "../../net/transports.ts";
import { readLogins } from "../common/logins.ts";
import { planNet } from "../common/net_plan.ts";
import { clientCount, planService } from "../common/service_plan.ts";
import { loginCheck } from "./logins.ts";
import { parsePermit } from "../../engine/proxy/permits.ts";
import type { ProxyServerPlan } from "../../engine/proxy/proxy.ts";

/** Stands for the targets that clients will name, so that the flags for dialling have an effect. */
const ANY_TARGET = { address: { transport: "tcp", host: ANY_HOST, port: 0 }, copies: 1 } as const;

function listenAddress(text: string, flag: string): Address {
  if (text.trim() === "") throw new UsageError(`${flag} needs an address, as in ${flag} 1080`);
  const address = parseListen(text, "tcp", LOOPBACK_HOST);
  if (TRANSPORTS[address.transport].framing === "stream") return address;
  throw new UsageError(`cannot serve on ${formatAddress(address)}: a proxy needs a byte stream`);
}

export function planProxyServer(flags: Flags, reporter: Reporter): ProxyServerPlan {
  const listens = flags.all("-l", listenAddress);
  if (listens.length === 0 || flags.positionals.length > 0) {
    throw new UsageError("proxy takes its address after -l, as in: netrex proxy -l 1080");
  }
  const protocol = flags.text("--protocol");
  return {
    listens,
    protocols: !protocol ? ["HTTP", "SOCKS5"] : protocol === "http" ? ["HTTP"] : ["SOCKS5"],
    isLogin: loginCheck(readLogins(flags, "NETREX_PROXY_LOGIN")),
    permits: flags.all("--permit", parsePermit),
    net: planNet(flags, { listens, targets: [ANY_TARGET] }, reporter),
    service: planService(flags),
    rules: { silence: flags.get("-w", nonZero(duration)) },
    maxClients: flags.get("-m", clientCount),
  };
}
