import { Failure } from "../../../base/errors.ts";
import { startingWith, type Wire } from "../../../base/wire.ts";
import { closingOnFailure, notSpoken } from "../../handshake.ts";
import type { Handshake } from "../../layers.ts";
import { acceptHttp, type HttpProxySettings } from "./http.ts";
import { type ProxyRequest, Rejection, sendLastReply } from "./request.ts";
import { acceptSocks5 } from "./socks.ts";

export interface ProxyServerSettings extends HttpProxySettings {
  readonly protocols: readonly ProxyRequest["protocol"][];
}

const SOCKS4_REJECTED = Uint8Array.of(0, 91, 0, 0, 0, 0, 0, 0);

/** The first byte tells the protocols apart, so they can share a port. */
async function readRequest(
  wire: Wire,
  settings: ProxyServerSettings,
): Promise<ProxyRequest> {
  const { protocols, isLogin, hasNcatStatuses } = settings;
  const buffer = new Uint8Array(512);
  const count = await wire.read(buffer);
  if (count === null) throw new Failure("it closed before it had sent a request", "ENODATA");
  const opening = buffer.subarray(0, count);
  const [first, whole] = [opening[0], startingWith(opening, wire)];
  if (first === 4) throw new Rejection("it speaks SOCKS4, which is not served", SOCKS4_REJECTED);
  if (first === 5 && protocols.includes("SOCKS5")) return await acceptSocks5(whole, isLogin);
  const mayBeHttp = hasNcatStatuses || /[A-Z]/.test(String.fromCharCode(first));
  if (mayBeHttp && protocols.includes("HTTP")) return await acceptHttp(whole, settings);
  // Only the start: what follows a SOCKS5 greeting may be a password.
  throw notSpoken(protocols.join(" or "), first === 5 ? opening.subarray(0, 2) : opening, "it");
}

export function proxyHandshake(settings: ProxyServerSettings): Handshake<ProxyRequest> {
  return (wire, signal) =>
    closingOnFailure(wire, signal, () =>
      readRequest(wire, settings).catch(async (error) => {
        if (error instanceof Rejection) await sendLastReply(wire, error.reply);
        throw error;
      }));
}
