// The flags for TLS, WebSocket and proxies, checked against the addresses that they would act on.
import { UsageError } from "../../base/errors.ts";
import { parseIp } from "../../base/ip.ts";
import { encode } from "../../base/text.ts";
import type { Flags } from "../../cli/flags.ts";
import { badValue, duration, type ValueParser } from "../../cli/values.ts";
import { type Address, formatAddress, parseHost } from "../../net/address/address.ts";
import type { Header } from "../../net/http/head.ts";
import { bypassesProxy, httpProxyVariable, proxyVariable } from "../../net/proxy/environment.ts";
import type { Proxy } from "../../net/proxy/settings.ts";
import { parseProxy } from "../../net/proxy/url.ts";
import type { LayerSettings } from "../../net/settings.ts";
import { readCertificates, readIdentity } from "../../net/tls/pem.ts";
import type { TlsSettings } from "../../net/tls/settings.ts";
import { TRANSPORTS } from "../../net/transports.ts";

const MAX_HEADER_BYTES = 16 << 10;
const MAX_ALPN_NAMES = 32;
const PROXY_KINDS: Record<string, Proxy["kind"]> = { 5: "socks5", 4: "socks4", connect: "http" };
const HANDSHAKE_HEADER = /^(connection|upgrade|sec-websocket-(key|version|extensions))$/i;

const isTls = ({ transport }: Address) => transport === "tls" || transport === "wss";
const isWebSocket = ({ transport }: Address) => transport === "ws" || transport === "wss";

/** Whether an address that names no transport is TLS. */
export function tlsByDefault(flags: Flags): boolean {
  return flags.has("--tls");
}

/** No error repeats the text, which often holds a token. */
const header: ValueParser<Header> = (text, flag) => {
  const bad = (why: string) => new UsageError(`bad value for ${flag}: ${why}`);
  const [, name, value] = /^([\w!#$%&'*+.^`|~-]+) *:[ \t]*(.*)$/s.exec(text.trim()) ?? [];
  if (!name) throw bad("write 'Name: value'");
  // deno-lint-ignore no-control-regex
  if (/[\x00-\x08\x0a-\x1f\x7f]/.test(value)) {
    throw bad(`${name} has a line break or another control character in it`);
  }
  return [name, value];
};

const serverName: ValueParser<string> = (text, flag) => {
  const name = parseHost(text);
  if (/^\*?$/.test(name)) throw badValue(text, flag, "write a host name");
  return name;
};

const protocolList: ValueParser<string[]> = (text, flag) => {
  const names = text.split(",").map((name) => name.trim());
  if (names.length <= MAX_ALPN_NAMES && names.every((name) => /^[!-~]{1,255}$/.test(name))) {
    return names;
  }
  throw badValue(text, flag, `write up to ${MAX_ALPN_NAMES} names, as in h2,http/1.1`);
};

const origin: ValueParser<string> = (text, flag) => {
  const word = text.trim().toLowerCase();
  if (word === "*" || word === "null") return word;
  const url = URL.parse(word);
  if (url?.host && /^\/?$/.test(url.pathname)) return `${url.protocol}//${url.host}`;
  throw badValue(text, flag, "write an origin such as https://app.example, or *");
};

function planTls(
  flags: Flags,
  listens: readonly Address[],
  dials: readonly Address[],
): TlsSettings {
  const all = [...listens, ...dials];
  if (!all.some(({ transport }) => transport === "tls")) {
    flags.refuse(["--tls"], "has no effect: every address names another transport");
  }
  if (!all.some(isTls)) {
    flags.refuse(["--cert", "--key", "--alpn"], "needs TLS; add --tls, or write tls://HOST:PORT");
  }
  if (!dials.some(isTls)) {
    if (listens.some(isTls)) {
      flags.refuse(["--ca"], "needs a TLS target; to verify clients, use --client-ca");
    }
    flags.refuse(["--ca", "--sni", "--insecure"], "needs a TLS target, as in tls://HOST:PORT");
  }
  if (!listens.some(isTls)) flags.refuse(["--client-ca"], "needs a TLS listener");
  if (!flags.has("--cert")) flags.refuse(["--key"], "needs --cert");
  flags.atMostOne("--ca", "--insecure");
  return {
    serverName: flags.get("--sni", serverName),
    alpn: flags.get("--alpn", protocolList),
    insecure: flags.has("--insecure"),
    ca: flags.get("--ca", readCertificates),
    clientCa: flags.get("--client-ca", readCertificates),
    identity: flags.get("--cert", (path) => readIdentity(path, flags.text("--key"))),
  };
}

function planProxy(flags: Flags, dials: readonly Address[]): Proxy | undefined {
  if (!flags.has("--proxy")) return void flags.refuse(["-X"], "needs a proxy; add -x HOST:PORT");
  const isTcp = ({ transport }: Address) => TRANSPORTS[transport].over === "tcp";
  if (!dials.some(isTcp)) flags.refuse(["--proxy"], "needs a TCP, TLS or WebSocket target");
  // Whoever names a proxy expects no traffic to go around it. `expose` uses it for its relay.
  const datagrams = dials.find(({ transport }) => transport === "udp");
  if (datagrams && flags.command !== "expose") {
    flags.refuse(["--proxy"], `cannot carry UDP, so it cannot reach ${formatAddress(datagrams)}`);
  }
  if (flags.text("--proxy")!.trim().toLowerCase() === "env") return proxyFromEnvironment(flags);
  const kind: Proxy["kind"] | undefined = PROXY_KINDS[flags.text("-X") ?? ""];
  const proxy = flags.get("--proxy", (text, flag) => parseProxy(text, flag, kind ?? "socks5"))!;
  if (kind !== proxy.kind) flags.refuse(["-X"], `disagrees with the proxy's ${proxy.kind}://`);
  return checkedProxy(flags, proxy);
}

/** With no variable set there is no proxy, so one script suits hosts with and without one. */
function proxyFromEnvironment(flags: Flags): Proxy | undefined {
  flags.refuse(["-X"], "cannot go with --proxy env, where the variable names the protocol");
  const named = (variable: string | undefined) => {
    if (!variable) return undefined;
    const proxy = parseProxy(Deno.env.get(variable)!, variable, "http");
    return checkedProxy(flags, { ...proxy, bypasses: bypassesProxy });
  };
  const proxy = named(proxyVariable());
  const forHttp = flags.command === "check" ? named(httpProxyVariable()) : undefined;
  return forHttp ? { ...proxy ?? { ...forHttp, bypasses: () => true }, forHttp } : proxy;
}

function checkedProxy(flags: Flags, proxy: Proxy): Proxy {
  if (!parseIp(proxy.host) && proxy.host !== "localhost") {
    flags.refuse(["-n"], `forbids looking up '${proxy.host}'`);
  }
  return { ...proxy, lateFin: flags.command === "main" && !flags.has("-N") };
}

function planHeaders(flags: Flags, dials: readonly Address[]): Header[] {
  // Only `check` knows which of its targets speak HTTP.
  if (flags.command !== "check" && !dials.some(isWebSocket)) {
    flags.refuse(["-H"], "needs a ws:// or wss:// target");
  }
  const headers = flags.all("-H", header);
  if (encode(headers.flat().join(": ")).length > MAX_HEADER_BYTES) {
    flags.refuse(["-H"], "takes at most 16 KiB of headers in all");
  }
  const reserved = dials.some(isWebSocket) && headers.find(([name]) => HANDSHAKE_HEADER.test(name));
  if (reserved) flags.refuse(["-H"], `cannot set ${reserved[0]}: the WebSocket handshake does`);
  return headers;
}

export function planLayers(
  flags: Flags,
  listens: readonly Address[],
  dials: readonly Address[],
): LayerSettings {
  if (![...listens, ...dials].some(isWebSocket)) {
    flags.refuse(["--ws-text"], "needs a ws:// or wss:// address");
  }
  if (!listens.some(isWebSocket)) flags.refuse(["--ws-origin"], "needs a ws:// or wss:// listener");
  return {
    proxy: planProxy(flags, dials),
    headers: planHeaders(flags, dials),
    webSocket: {
      text: flags.has("--ws-text"),
      leavesEnding: flags.has("-q") || Boolean(flags.get("-w", duration)),
      origins: flags.all("--ws-origin", origin),
    },
    tls: planTls(flags, listens, dials),
  };
}
