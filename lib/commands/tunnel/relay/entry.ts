import { isWildcard } from "../../../base/ip.ts";
import type { Reporter } from "../../../base/reporter.ts";
import { type Address, formatAddress } from "../../../net/address/address.ts";
import { ANY_HOST, EACH_HOST } from "../../../net/address/resolve.ts";
import { WINDOWS } from "../../../os/platform.ts";
import type { Command } from "../../common/command.ts";
import { makeToken } from "../../../tunnel/link/token.ts";
import { readToken } from "../plan.ts";
import { planRelay } from "./plan.ts";
import { runRelay } from "../../../relay/relay.ts";

/** The name that others most likely know this host by. It goes into a line meant for a shell. */
function reachableName(host: string): string {
  if (host !== ANY_HOST && host !== EACH_HOST && !isWildcard(host)) return host;
  return /^\w[\w.-]*$/.exec(Deno.hostname())?.[0] ?? "HOST";
}

/** The only place where a token is printed: one that nobody else knows yet. */
function showMadeToken(reporter: Reporter, token: string, listen: Address): void {
  const via = formatAddress({ ...listen, host: reachableName(listen.host) });
  const setting = WINDOWS ? `$env:NETREX_TOKEN='${token}';` : `NETREX_TOKEN=${token}`;
  const quoted = /^[\w.:/-]+$/.test(via) ? via : `'${via.replaceAll("'", "%27")}'`;
  const command = `${setting} netrex expose 3000 --via ${quoted}`;
  const message = `Made a token, shown only now. To publish port 3000 of another host: ${command}`;
  reporter.result("token", message, { token, via });
}

export const run: Command = (flags, reporter) => {
  const plan = planRelay(flags, reporter);
  const given = readToken(flags);
  const token = given ?? makeToken();
  const onListening = (port: number) => {
    if (given === undefined) showMadeToken(reporter, token, { ...plan.listens[0], port });
  };
  return runRelay({ ...plan, token, onListening });
};
