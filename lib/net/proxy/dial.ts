import { formatSocketAddress } from "../../base/endpoint.ts";
import { causeOf, codeOf, Failure } from "../../base/errors.ts";
import type { Wire } from "../../base/wire.ts";
import type { Address } from "../address/address.ts";
import { awaiting, closingOnFailure } from "../handshake.ts";
import type { Proxy } from "../layer_options.ts";
import type { NetOptions } from "../settings.ts";
import { dialTcp } from "../tcp/tcp.ts";
import { httpConnect } from "./connect.ts";
import { withLateFin } from "./late_fin.ts";
import { socks4, socks5 } from "./socks.ts";

const HANDSHAKES = { socks5, socks4, http: httpConnect };

/** The proxy looks the target's name up. The wire's addresses are those of the link to the proxy. */
export async function dialThrough(
  proxy: Proxy,
  { transport, host, port }: Address,
  options: NetOptions,
  signal: AbortSignal,
): Promise<Wire> {
  const name = `${proxy.kind}://${formatSocketAddress(proxy)}`;
  // A proxy that is down says nothing about the target, so its error code is not passed on.
  const dialling = dialTcp(proxy, options, signal);
  const wire = await awaiting(`cannot reach the proxy ${name}`, signal, dialling).catch((error) => {
    throw new Failure(`cannot reach the proxy ${name}: ${causeOf(error)}`, "EPROXY");
  });
  // An IPv6 scope means nothing on another host.
  const target = { host: host.replace(/%.*/, ""), port };
  const handshake = () =>
    awaiting(
      `the proxy ${name} gave no answer`,
      signal,
      HANDSHAKES[proxy.kind](wire, target, proxy),
    );
  const tunnel = await closingOnFailure(wire, signal, handshake).catch((error) => {
    const code = error instanceof Failure ? codeOf(error) : undefined;
    throw new Failure(`proxy ${name}: ${causeOf(error)}`, code ?? "EPROXY");
  });
  const fields = { proxy: name, target: formatSocketAddress(target) };
  options.reporter.detail("proxy", `Proxy ${name} connected to ${fields.target}`, fields);
  return proxy.lateFin && transport === "tcp" ? withLateFin(tunnel) : tunnel;
}
