import type { Reporter } from "../base/reporter.ts";
import type { AccessRules } from "./address/access.ts";
import type { Header } from "./http/head.ts";
import type { Proxy } from "./proxy/settings.ts";
import type { TcpSettings } from "./tcp/settings.ts";
import type { TlsSettings } from "./tls/settings.ts";
import type { UdpSettings } from "./udp/settings.ts";
import type { UnixSettings } from "./unix/settings.ts";
import type { WebSocketSettings } from "./ws/settings.ts";

export const DEFAULT_CONNECT_TIMEOUT_MS = 15_000;

export interface LayerSettings {
  readonly tls: TlsSettings;
  readonly proxy?: Proxy;
  readonly headers: readonly Header[];
  readonly webSocket: WebSocketSettings;
}

/** How to dial and listen. A `Network` hands each layer its own part, once. */
export interface NetSettings extends LayerSettings {
  readonly reporter: Reporter;
  /** Bounds a whole dial: the lookup, the connection and any handshake. */
  readonly connectTimeout: number;
  readonly access: AccessRules;
  readonly tcp: TcpSettings;
  readonly udp: UdpSettings;
  readonly unix: UnixSettings;
}

/** For connections whose end says nothing about a stream: a probe's, or a tunnel's own links. */
export function unarmed(net: NetSettings): NetSettings {
  return { ...net, tcp: { ...net.tcp, unarmed: true } };
}
