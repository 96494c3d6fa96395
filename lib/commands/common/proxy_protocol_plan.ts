import type { Flags } from "../../cli/flags.ts";
import { type Address, formatAddress } from "../../net/address/address.ts";
import type { ProxyProtocol } from "../../net/proxy/protocol_header.ts";
import { TRANSPORTS } from "../../net/transports.ts";

export function planProxyProtocol(
  flags: Flags,
  targets: readonly Address[],
): ProxyProtocol | undefined {
  const datagrams = targets.find(({ transport }) => TRANSPORTS[transport].framing === "datagram");
  if (datagrams) {
    flags.refuse(
      ["--proxy-protocol"],
      `needs a connection, which ${formatAddress(datagrams)} lacks`,
    );
  }
  return flags.text("--proxy-protocol") as ProxyProtocol | undefined;
}
