import { formatSocketAddress } from "../../base/endpoint.ts";
import { causeOf, codeOf, Failure } from "../../base/errors.ts";
import type { Reporter } from "../../base/reporter.ts";
import type { Wire } from "../../base/wire.ts";
import type { Driver, Location } from "../driver.ts";
import { awaiting, closingOnFailure } from "../handshake.ts";
import type { Header } from "../http/head.ts";
import { Challenge, httpConnect } from "./connect.ts";
import { type Proxy, proxyFor, proxyName } from "./settings.ts";
import { socks4, socks5 } from "./socks.ts";

const HANDSHAKES: Record<Proxy["kind"], typeof httpConnect> = { socks5, socks4, http: httpConnect };

/** The proxy looks the target's name up. The wire's addresses are those of the link to the proxy. */
export function proxyDial(
  direct: Driver<Wire>,
  given: Proxy,
  reporter: Reporter,
): Driver<Wire>["dial"] {
  async function through(
    proxy: Proxy,
    location: Location,
    signal: AbortSignal,
    answer?: Header,
  ): Promise<Wire> {
    const { host, port, http, trace } = location;
    const name = proxyName(proxy);
    // A proxy that is down says nothing about the target, so its error code is not passed on.
    const dialling = direct.dial({ host: proxy.host, port: proxy.port, trace }, signal);
    const wire = await awaiting(`cannot reach the proxy ${name}`, signal, dialling).catch(
      (error) => {
        throw new Failure(`cannot reach the proxy ${name}: ${causeOf(error)}`, "EPROXY");
      },
    );
    if (http === "forwarded" && proxy.kind === "http") return wire;
    // An IPv6 scope means nothing on another host.
    const target = { host: host.replace(/%.*/, ""), port };
    const handshake = () =>
      awaiting(
        `the proxy ${name} gave no answer`,
        signal,
        HANDSHAKES[proxy.kind](wire, target, proxy, answer),
      );
    const tunnel = await closingOnFailure(wire, signal, handshake).catch((error) => {
      if (error instanceof Challenge) return error;
      const code = error instanceof Failure ? codeOf(error) : undefined;
      throw new Failure(`proxy ${name}: ${causeOf(error)}`, code ?? "EPROXY");
    });
    if (tunnel instanceof Challenge) return await through(proxy, location, signal, tunnel.answer);
    const fields = { proxy: name, target: formatSocketAddress(target) };
    reporter.detail("proxy", `Proxy ${name} connected to ${fields.target}`, fields);
    return tunnel;
  }

  return (target, signal) => {
    const proxy = proxyFor(given, target);
    if (!proxy) return direct.dial(target, signal);
    const open = () => through(proxy, target, signal);
    const isForwarded = target.http === "forwarded" && proxy.kind === "http";
    const found = () =>
      isForwarded ? "is sent the request" : `connected to ${formatSocketAddress(target)}`;
    return target.trace?.step("proxy", proxyName(proxy), open, found) ?? open();
  };
}
