// The flags of `expose`.
import { UsageError } from "../../../base/errors.ts";
import type { Reporter } from "../../../base/reporter.ts";
import type { Flags } from "../../../cli/flags.ts";
import { badValue, type ValueParser } from "../../../cli/values.ts";
import { type Address, formatAddress, parseTarget } from "../../../net/address/address.ts";
import { parsePort } from "../../../net/address/ports.ts";
import { LOOPBACK_HOST } from "../../../net/address/resolve.ts";
import { AUTHORITY, hostHeader } from "../../../net/http/head.ts";
import { TRANSPORTS } from "../../../net/transports.ts";
import { planControl } from "../../common/control_plan.ts";
import { defaultTransport } from "../../common/endpoints.ts";
import { readLogins } from "../../common/logins.ts";
import { planNet } from "../../common/net_plan.ts";
import { planProxyProtocol } from "../../common/proxy_protocol_plan.ts";
import { planClient, requireToken } from "../client_plan.ts";
import { planCarrying } from "../plan.ts";
import { MAX_SERVICES, NAME } from "../../../tunnel/protocol.ts";
import type { ExposePlan, Publication } from "../../../engine/sources/tunnel.ts";

const LOGIN_VARIABLE = "NETREX_LOGIN";

const isStream = ({ transport }: Address) => TRANSPORTS[transport].framing === "stream";

const siteName: ValueParser<string> = (text, flag) => {
  const name = text.trim().toLowerCase();
  if (NAME.test(name)) return name;
  throw badValue(text, flag, "write up to 63 letters, digits and inner hyphens, as in shop");
};

/** `TARGET`, `PORT@TARGET` or `NAME@TARGET`. */
function parsePublication(word: string, flags: Flags): Publication {
  const [, place, rest] = /^(?:([\w.-]+)@)?(.*)$/s.exec(word.trim())!;
  const { address, source, copies } = parseTarget(rest, defaultTransport(flags), LOOPBACK_HOST);
  const bad = (why: string) => new UsageError(`cannot expose ${word}: ${why}`);
  if (copies > 1) throw bad("each visitor gets a connection, so xN has no effect");
  if (place) flags.refuse(["--port", "--name"], `and '${place}@' both say where to publish`);
  const isPort = /^\d+$/.test(place ?? "");
  const name = place && !isPort ? siteName(place, "NAME@") : flags.get("--name", siteName);
  if (name && !isStream(address)) throw bad("a name is for HTTP, which needs a byte stream");
  // A bare port is dialled on both loopback addresses, and is named by the first.
  const isBarePort = address.host === LOOPBACK_HOST && !rest.toLowerCase().includes(LOOPBACK_HOST);
  return {
    target: address,
    targetName: formatAddress(isBarePort ? { ...address, host: "127.0.0.1" } : address),
    source,
    name,
    port: isPort ? parsePort(place) : flags.get("--port", parsePort) ?? 0,
  };
}

function hostFor({ transport, host, port }: Address, flags: Flags): string | undefined {
  return flags.get("--host-header", (text, flag) => {
    const value = text.trim();
    if (!AUTHORITY.test(value)) throw badValue(text, flag, "write rewrite, HOST or HOST:PORT");
    if (value.toLowerCase() !== "rewrite") return value;
    if (TRANSPORTS[transport].over === "unix") return "localhost";
    return hostHeader({ host, port }, transport === "tls" ? 443 : 80);
  });
}

/** The web apps are the services that have names, or if none has, all that could speak HTTP. */
function withWebApps(all: Publication[], flags: Flags, reporter: Reporter): Publication[] {
  const logins = readLogins(flags, LOGIN_VARIABLE).map((login) => login.join(":"));
  const hasNames = all.some(({ name }) => name);
  if (!hasNames && logins.length === 0 && !flags.has("--host-header")) return all;
  const isWeb = ({ name, target }: Publication) => hasNames ? Boolean(name) : isStream(target);
  if (!all.some(isWeb)) {
    const why = "is for HTTP, which needs a byte stream as the target";
    flags.refuse(["--host-header", "--login-file"], why);
    throw new UsageError(`${LOGIN_VARIABLE} ${why}`);
  }
  return all.map((each) => {
    if (isWeb(each)) return { ...each, web: { host: hostFor(each.target, flags), logins } };
    if (logins.length > 0) reporter.warn(`${each.targetName} is no web app, so it has no login`);
    return each;
  });
}

export function planExpose(flags: Flags, reporter: Reporter): ExposePlan {
  const words = flags.positionals;
  if (words.length === 0 || !flags.has("--via")) {
    throw new UsageError(
      "expose needs one TARGET and --via RELAY, as in: netrex expose 3000 --via far.example",
    );
  }
  if (words.length > MAX_SERVICES) {
    throw new UsageError(`expose takes at most ${MAX_SERVICES} targets`);
  }
  if (words.length > 1) {
    flags.refuse(["--port", "--name"], "needs one TARGET; with more, write 2222@22 or shop@3000");
  }
  flags.atMostOne("--port", "--name");
  const publications = words.map((word) => parsePublication(word, flags));
  const places = publications.map(({ name, port, target }) =>
    name ??
      (port > 0 &&
        `${TRANSPORTS[target.transport].framing === "datagram" ? "UDP " : ""}port ${port}`)
  );
  const twice = places.find((place, at) => place && places.indexOf(place) < at);
  if (twice) throw new UsageError(`two targets cannot both have ${twice}`);

  const dials = publications.map(({ target }) => target);
  const [client, forTargets] = planClient(flags, { listens: [], dials }, reporter);
  const targets = publications.map(({ target, source }) => ({
    address: target,
    source,
    copies: 1,
  }));
  const plan = {
    ...client,
    targetNet: planNet(forTargets, { listens: [], targets }, reporter),
    proxyProtocol: planProxyProtocol(flags, dials),
    control: planControl(flags),
    ...planCarrying(flags),
    publications: withWebApps(publications, flags, reporter),
    token: requireToken(flags),
  };
  if (flags.has("-p") && !places.some(Boolean)) {
    reporter.warn("-p is the port that expose connects from; --port asks for a public port");
  }
  return plan;
}
