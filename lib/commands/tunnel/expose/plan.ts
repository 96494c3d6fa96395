// The flags of `expose`.
import { UsageError } from "../../../base/errors.ts";
import type { Reporter } from "../../../base/reporter.ts";
import type { Flags } from "../../../cli/flags.ts";
import { badValue, integer, type ValueParser } from "../../../cli/values.ts";
import {
  type Address,
  formatAddress,
  parseTarget,
  type Target,
} from "../../../net/address/address.ts";
import { parsePort } from "../../../net/address/ports.ts";
import { LOOPBACK_HOST } from "../../../net/address/resolve.ts";
import { TRANSPORTS } from "../../../net/transports.ts";
import { defaultTransport } from "../../common/endpoints.ts";
import { loginsIn, readLogins } from "../../common/logins.ts";
import { planHostHeader, planNet } from "../../common/net_plan.ts";
import { planProxyProtocol } from "../../common/proxy_protocol_plan.ts";
import { planClient, requireToken } from "../client_plan.ts";
import { MAX_SERVICES, MAX_VISITORS, NAME } from "../../../tunnel/protocol.ts";
import { ClientLimit, clientsThatFit } from "../../../engine/client_limit.ts";
import type { Plan } from "../../../engine/plan.ts";
import { DEFAULT_NAME } from "../../../engine/route_table.ts";
import { type Publication, publish, TunnelSource } from "../../../engine/sources/tunnel.ts";
import { ExposedTarget } from "../../../engine/targets/exposed.ts";
import type { WebAppPlan } from "../../../engine/targets/web_app.ts";
import { Network } from "../../../net/network.ts";
import { planCarrying, planDialRetry } from "../../common/runtime_plan.ts";

const LOGIN_VARIABLE = "NETREX_LOGIN";

/** A local service, and where the relay is to publish it. */
interface Exposed extends Publication {
  readonly target: Target;
  /** Set if its traffic is read as HTTP. */
  readonly web?: WebAppPlan;
}

const isStream = ({ transport }: Address) => TRANSPORTS[transport].framing === "stream";

const siteName: ValueParser<string> = (text, flag) => {
  const name = text.trim().toLowerCase();
  if (NAME.test(name)) return name;
  throw badValue(text, flag, "write up to 63 letters, digits and inner hyphens, as in shop");
};

/** `TARGET`, `PORT@TARGET` or `NAME@TARGET`. */
function parsePublication(word: string, flags: Flags): Exposed {
  const [, place, rest] = /^(?:([\w.-]+)@)?(.*)$/s.exec(word.trim())!;
  const target = parseTarget(rest, defaultTransport(flags), LOOPBACK_HOST);
  const { address, copies } = target;
  const bad = (why: string) => new UsageError(`cannot expose ${word}: ${why}`);
  if (copies > 1) throw bad("each visitor gets a connection, so xN has no effect");
  if (place) flags.refuse(["--port", "--name"], `and '${place}@' both say where to publish`);
  const isPort = /^\d+$/.test(place ?? "");
  const name = place && !isPort ? siteName(place, "NAME@") : flags.get("--name", siteName);
  if (name && !isStream(address)) throw bad("a name is for HTTP, which needs a byte stream");
  // A bare port is dialled on both loopback addresses, and is named by the first.
  const isBarePort = address.host === LOOPBACK_HOST && !rest.toLowerCase().includes(LOOPBACK_HOST);
  return {
    target,
    transport: TRANSPORTS[address.transport].framing === "datagram" ? "udp" : "tcp",
    targetName: formatAddress(isBarePort ? { ...address, host: "127.0.0.1" } : address),
    name,
    port: isPort ? parsePort(place) : flags.get("--port", parsePort) ?? 0,
  };
}

/** The logins of each name that `--login-file NAME@FILE` gives some, and those of all the others. */
function planLogins(all: readonly Exposed[], flags: Flags): Map<string | undefined, string[]> {
  const logins = new Map<string | undefined, string[]>();
  for (const word of flags.all("--login-file", (text) => text)) {
    const name = all.find(({ name }) => name && word.startsWith(`${name}@`))?.name;
    if (logins.has(name)) {
      throw new UsageError(`--login-file is given twice for ${name ?? "every name"}`);
    }
    const path = name ? word.slice(name.length + 1) : word;
    logins.set(name, loginsIn(path).map((login) => login.join(":")));
  }
  if (!logins.has(undefined)) {
    const inherited = readLogins(flags.where(() => false), LOGIN_VARIABLE);
    logins.set(undefined, inherited.map((login) => login.join(":")));
  }
  return logins;
}

/** The web apps are the services that have names, or if none has, all that could speak HTTP. */
function withWebApps(all: Exposed[], flags: Flags, reporter: Reporter): Exposed[] {
  const loginsByName = planLogins(all, flags);
  const common = loginsByName.get(undefined)!;
  const hasNames = all.some(({ name }) => name);
  if (!hasNames && common.length === 0 && !flags.has("--host-header")) return all;
  const isWeb = ({ name, target }: Exposed) => hasNames ? Boolean(name) : isStream(target.address);
  if (!all.some(isWeb)) {
    const why = "is for HTTP, which needs a byte stream as the target";
    flags.refuse(["--host-header", "--login-file"], why);
    throw new UsageError(`${LOGIN_VARIABLE} ${why}`);
  }
  return all.map((each) => {
    const logins = loginsByName.get(each.name) ?? common;
    if (isWeb(each)) {
      return { ...each, web: { host: planHostHeader(flags, each.target.address), logins } };
    }
    if (logins.length > 0) reporter.warn(`${each.targetName} is no web app, so it has no login`);
    return each;
  });
}

export function readPublications(flags: Flags): Exposed[] {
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
  return words.map((word) => parsePublication(word, flags));
}

export function planExpose(flags: Flags, reporter: Reporter): Plan {
  const publications = readPublications(flags);
  const claims = publications.map(({ name, port, transport }) =>
    name ?? (port > 0 && `${transport === "udp" ? "UDP " : ""}port ${port}`)
  );
  const twice = claims.find((claim, at) => claim && claims.indexOf(claim) < at);
  if (twice) throw new UsageError(`two targets cannot both have ${twice}`);

  const targets = publications.map(({ target }) => target);
  const dials = targets.map(({ address }) => address);
  const [client, forTargets] = planClient(flags, { listens: [], dials }, reporter);
  const dialling = {
    network: new Network(planNet(forTargets, { listens: [], targets }, reporter)),
    proxyProtocol: planProxyProtocol(flags, dials),
    retry: planDialRetry(flags),
  };
  const { settings, faults } = planCarrying(flags, reporter);
  const asked = flags.get("-m", integer(1, MAX_VISITORS)) ?? MAX_VISITORS;
  const most = Math.min(asked, clientsThatFit(publications.length));
  const all = withWebApps(publications, flags, reporter);
  const tunnel = { ...client, token: requireToken(flags) };
  if (flags.has("-p") && !claims.some(Boolean)) {
    reporter.warn("-p is the port that expose connects from; --port asks for a public port");
  }
  const routes = all.map((each, at) => ({
    name: all.length === 1 ? DEFAULT_NAME : each.name ?? `service-${at + 1}`,
    source: new TunnelSource(each, tunnel, new ClientLimit(most)),
    target: new ExposedTarget(each.target, each.targetName, dialling, each.web),
    faults,
  }));
  const sources = routes.map(({ source }) => source);
  return {
    settings,
    routes,
    isPlain: false,
    start: (runtime) => publish(sources, tunnel, runtime),
  };
}
