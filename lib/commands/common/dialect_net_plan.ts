// `planNet` for the commands that a stand-in becomes, with what only those need.
import type { Reporter } from "../../base/reporter.ts";
import type { Flags } from "../../cli/flags.ts";
import { dialectOf } from "../../local/status.ts";
import type { NetSettings } from "../../net/settings.ts";
import { HAS_LIBC } from "../../os/platform.ts";
import { type Addresses, planNet } from "./net_plan.ts";

/** The path that `-s` names, if every target is a Unix socket. */
function unixSource(flags: Flags, { targets, tookSource }: Addresses): string | undefined {
  const areUnix = targets.length > 0 &&
    targets.every(({ address }) => address.transport.startsWith("unix"));
  return areUnix && HAS_LIBC && !tookSource ? flags.text("-s") : undefined;
}

export function planDialectNet(
  flags: Flags,
  addresses: Addresses,
  reporter: Reporter,
): NetSettings {
  const source = unixSource(flags, addresses);
  const others = source ? flags.where(({ option }) => !option.names.includes("-s")) : flags;
  const [net, dialect] = [planNet(others, addresses, reporter), dialectOf(reporter)];
  return {
    ...net,
    unix: { ...net.unix, source },
    access: { ...net.access, closes: dialect?.closesRefused },
    proxy: net.proxy && { ...net.proxy, awaitsChallenge: dialect?.awaitsProxyChallenge },
  };
}
