// socat's addresses that are sockets.
import { UsageError } from "../../../base/errors.ts";
import { isMulticast, parseIp } from "../../../base/ip.ts";
import { capped, hostPort, proxyUrl, unlessForEver, valued, when } from "../common.ts";
import { unsupported, type Word } from "../translation.ts";
import type { Context, NativeSide, SocatAddress } from "./address.ts";

type Form = "CONNECT" | "LISTEN" | "SENDTO" | "DATAGRAM" | "RECVFROM" | "RECV";

const FORMS: Record<string, Form> = {
  ...{ "": "CONNECT", CONNECT: "CONNECT", CLIENT: "CONNECT", LISTEN: "LISTEN", L: "LISTEN" },
  ...{ SENDTO: "SENDTO", SEND: "SENDTO", DATAGRAM: "DATAGRAM", DGRAM: "DATAGRAM" },
  ...{ RECVFROM: "RECVFROM", RECV: "RECV" },
};
const KEYWORD = /^(?:(TCP|INET|UDP)([46])?|(OPENSSL|SSL|UNIX|LOCAL|ABSTRACT))(?:-([A-Z]+))?$/;
const WITHOUT_EFFECT =
  "reuseaddr reuseport nodelay keepalive keepintvl keepcnt backlog pktinfo ip-pktinfo";

const listens = (form: Form) => form === "LISTEN" || form.startsWith("RECV");
const unbracketed = (host: string) => host.replace(/^\[(.*)\]$/, "$1");

function listening(address: SocatAddress, form: Form): Pick<NativeSide, "flags" | "only"> {
  if (form === "RECV") return { flags: ["--datagrams", "merged"], only: "read" };
  const patience = form === "LISTEN" ? unlessForEver(address.value("accept-timeout")) : undefined;
  return {
    flags: [
      ...address.renamed({ fork: "-k" }),
      ...when(Number(patience) !== 0, ...valued("--accept-timeout", patience)),
      ...when(form === "RECVFROM", "--datagrams", "each"),
    ],
  };
}

function familyOf(
  address: SocatAddress,
  named: string | undefined,
  context: Context,
  isListener = false,
): string | undefined {
  const pf = address.value("pf");
  const asked = pf &&
    (/^(?:ip|ipv|inet)([46])$/i.exec(pf)?.[1] ?? { inet: "4", 2: "4", 10: "6" }[pf]);
  if (pf && !asked) throw unsupported("socat", `pf=${pf}`);
  const usual = Deno.env.get(isListener ? "SOCAT_DEFAULT_LISTEN_IP" : "SOCAT_PREFERRED_RESOLVE_IP");
  return asked ?? named ?? context.family ?? /^[46]/.exec(usual ?? "")?.[0];
}

/** `ADDRESS/BITS` or `ADDRESS:MASK`. */
function range(written: string): string {
  const text = written.replace(/^localhost(?=[:/])/, "127.0.0.1");
  const [, network, mask] = /^([\d.]+):([\d.]+)$/.exec(text) ?? [];
  if (!mask) return text.replace(/[[\]]/g, "");
  const bits = [...parseIp(mask) ?? []].map((byte) => byte.toString(2).padStart(8, "0")).join("");
  if (!/^(?=.)1*0*$/.test(bits)) throw unsupported("socat", `range with the mask ${mask}`);
  return `${network}/${bits.replace(/0/g, "").length}`;
}

/** Each is `GROUP:INTERFACE`, where the interface is a name, an address or both. */
function memberships(address: SocatAddress): { group: string; device?: string }[] {
  return address.values("ip-add-membership").map((text) => {
    const [, group, rest] = /^(\[.*\]|[^:]*):?(.*)$/s.exec(text)!;
    const device = rest.split(":").findLast((part) => part && part !== "0.0.0.0" && part !== "0");
    return { group: unbracketed(group), device };
  });
}

function ipListener(address: SocatAddress, form: Form, family = "4"): [string, string[]] {
  const [port] = address.parameters("PORT");
  const groups = memberships(address);
  let bind = address.value("bind");
  if (bind && groups.length > 0 && isMulticast(unbracketed(bind))) bind = undefined;
  if (bind === "localhost") bind = family === "6" ? "::1" : "127.0.0.1";
  const everywhere = family === "4" ? "0.0.0.0" : address.isOn("ipv6only") ? "::" : "*";
  address.accept(form === "LISTEN" ? "ipv6only" : "ipv6only broadcast ip-multicast-loop");
  const flags = groups.flatMap((
    { group, device },
  ) => ["--group", group + (device ? `@${device}` : "")]);
  return [hostPort(!bind || /^\[?::\]?$/.test(bind) ? everywhere : bind, port), flags];
}

/** `bind` is `HOST`, `HOST:PORT` or `:PORT`. */
function source(address: SocatAddress): string[] {
  const [, host, port] = /^(\[.*\]|[^:]*)(?::(.*))?$/s.exec(address.value("bind") ?? "")!;
  const isSpecific = host && !/^(0\.0\.0\.0|\[::\])$/.test(host) && !isMulticast(unbracketed(host));
  return [...when(isSpecific, "-s", host), ...valued("-p", address.value("sourceport") ?? port)];
}

/** To socat, a `connect-timeout` of 0 is none. */
function attempts(address: SocatAddress): string[] {
  const limit = capped(address.value("connect-timeout"));
  return [...address.renamed({ fork: "-k" }), ...when(Number(limit) !== 0, ...valued("-G", limit))];
}

function dialling(address: SocatAddress, host: string, family: string | undefined): string[] {
  return [
    ...when(family && !parseIp(unbracketed(host)), `-${family}`),
    ...source(address),
    ...attempts(address),
  ];
}

function udpTarget(address: SocatAddress, form: Form, host: string): string[] {
  const groups = memberships(address);
  if (groups.some(({ group }) => group !== unbracketed(host))) {
    throw unsupported("socat", "ip-add-membership for a group other than the target");
  }
  return [
    ...when(form !== "CONNECT", "--unconnected", form === "SENDTO" ? "target" : "anyone"),
    ...address.renamed({ broadcast: "-b" }),
    ...when(groups.length > 0, "--mc", ...valued("--iface", groups[0]?.device)),
    ...when(
      address.isOn("ip-multicast-loop") === false && isMulticast(unbracketed(host)),
      "--mc-no-loop",
    ),
  ];
}

function tuning(address: SocatAddress, isTcp = true): string[] {
  const [isEager, isProbed] = [address.isOn("nodelay"), address.isOn("keepalive")];
  const idle = address.value("keepidle");
  address.accept(WITHOUT_EFFECT);
  return [
    ...when(isTcp && isEager === false, "--nagle"),
    ...valued("--keepalive", isTcp && isProbed === false ? "off" : idle),
    ...address.renamed({}, { rcvbuf: "--rb", sndbuf: "--sb", ttl: "--ttl", tos: "--tos" }),
    ...address.renamed({}, { bindtodevice: "--iface" }),
    ...address.values("range").flatMap((each) => ["--allow", range(each)]),
  ];
}

function tls(address: SocatAddress, isListener: boolean): string[] {
  const verifies = address.isOn("verify") ?? true;
  const cafile = address.value("cafile");
  // Nothing older than TLS 1.2 is ever spoken, and the system's roots are the default.
  address.each((name, value = "") =>
    (name === "min-version" && /^TLS1(\.[012])?$/i.test(value)) ||
    (name === "capath" && !cafile && !isListener && /^\/etc\/ssl\/certs\/?$/.test(value)) ||
    undefined
  );
  const own = address.renamed({}, { cert: "--cert", key: "--key" });
  if (isListener) {
    if (verifies && !cafile) {
      throw new UsageError(
        "socat's OPENSSL-LISTEN demands a client certificate: give cafile=FILE, or verify=0",
      );
    }
    return [...own, ...when(verifies, "--client-ca", cafile!)];
  }
  const [sent, expected] = [address.value("snihost"), address.value("commonname")];
  if (verifies && sent && sent !== (expected ?? address.parsed.parameters[0])) {
    throw unsupported(
      "socat",
      "snihost that is not the name to verify",
      "add commonname with the same name",
    );
  }
  return [
    ...own,
    ...valued("--sni", sent ?? expected),
    ...(verifies ? valued("--ca", cafile) : ["--insecure"]),
  ];
}

function ipSide(
  address: SocatAddress,
  scheme: string,
  form: Form,
  family: string | undefined,
): NativeSide {
  const isDatagram = scheme === "udp://";
  const sharesPort = address.isOn("reuseport");
  // TCP has this anyway.
  const shares = isDatagram && (address.isOn("reuseaddr") || sharesPort);
  const common = [
    ...when(shares, "--reuse-address"),
    ...when(sharesPort && listens(form), "--reuse-port"),
    ...tuning(address, !isDatagram),
    ...(scheme === "tls://" ? tls(address, listens(form)) : []),
  ];
  if (listens(form)) {
    const [where, groups] = ipListener(address, form, family);
    const { flags, only } = listening(address, form);
    return {
      word: `listen:${scheme}${where}`,
      flags: [...flags, ...groups, ...common],
      only,
      isDatagram,
    };
  }
  const [host, port] = address.parameters("HOST:PORT");
  const flags = [
    ...dialling(address, host, family),
    ...(isDatagram ? udpTarget(address, form, host) : []),
  ];
  // The scheme keeps a host that is called `file` or `exec` from being taken for a kind of side.
  const prefix = scheme || (/^[a-z]+$/.test(host) && host !== "localhost" ? "tcp://" : "");
  return {
    word: prefix + hostPort(host || "localhost", port),
    flags: [...flags, ...common],
    isDatagram,
  };
}

function unixSide(address: SocatAddress, isAbstract: boolean, form: Form): NativeSide {
  const [path] = address.parameters("PATH");
  const isDatagram = form !== "CONNECT" && form !== "LISTEN";
  const nameOf = (path: string) => isAbstract ? `@${path}` : path.replace(/^@/, "./@");
  const word = `${isDatagram ? "unixgram" : "unix"}:${nameOf(path)}`;
  const leaving = address.leaving();
  address.accept(WITHOUT_EFFECT);
  if (!listens(form)) {
    const own = address.value("bind");
    const binding = own ? ["-s", nameOf(own), ...leaving] : [];
    return { word, flags: [...attempts(address), ...binding], isDatagram };
  }
  const { flags, only } = listening(address, form);
  if (isAbstract) address.accept("unlink-early");
  const permissions = isAbstract
    ? []
    : [...address.mode(0o777), ...address.ownership(), ...leaving];
  return { word: `listen:${word}`, flags: [...flags, ...permissions], only, isDatagram };
}

function proxied(address: SocatAddress, context: Context): NativeSide | undefined {
  const kind = /^(PROXY|SOCKS(?:4A?|5)?)(-CONNECT)?$/.exec(address.keyword)?.[1];
  if (!kind) return undefined;
  const hasPort = kind === "SOCKS5" && address.parsed.parameters.length === 4;
  const parameters = [...address.parameters(hasPort ? "PROXY:PORT:HOST:PORT" : "PROXY:HOST:PORT")];
  const [proxy, [host, port]] = [parameters[0], parameters.slice(-2)];
  let url: Word;
  if (kind === "PROXY") {
    url = proxyUrl(
      "http",
      hostPort(proxy, address.value("proxyport") ?? "8080"),
      address.value("proxyauth"),
    );
  } else {
    const authority = hostPort(
      proxy,
      hasPort ? parameters[1] : address.value("socksport") ?? "1080",
    );
    const usual = Deno.env.get("LOGNAME") ?? Deno.env.get("USER") ?? "anonymous";
    const user = address.value("socksuser") ?? (kind === "SOCKS5" ? undefined : usual);
    const password = address.value("sockspass");
    url = proxyUrl(
      kind === "SOCKS5" ? "socks5" : "socks4",
      authority,
      password ? `${user ?? ""}:${password}` : user,
    );
  }
  const flags = [
    ...dialling(address, proxy, familyOf(address, undefined, context)),
    ...tuning(address),
  ];
  return { word: `tcp://${hostPort(host, port)}`, flags: ["--proxy", url, ...flags] };
}

export function socketSide(address: SocatAddress, context: Context): NativeSide | undefined {
  const [, ip, version, other, suffix = ""] = KEYWORD.exec(address.keyword) ?? [];
  const [kind, form] = [ip ?? other, FORMS[suffix]];
  if (!kind || !form) return proxied(address, context);
  if (/UNIX|LOCAL|ABSTRACT/.test(kind)) return unixSide(address, kind === "ABSTRACT", form);
  if (kind !== "UDP" && form !== "CONNECT" && form !== "LISTEN") return undefined;
  const scheme = kind === "UDP" ? "udp://" : kind.endsWith("SSL") ? "tls://" : "";
  return ipSide(address, scheme, form, familyOf(address, version, context, listens(form)));
}
