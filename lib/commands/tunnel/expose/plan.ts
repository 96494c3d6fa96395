// The flags of `expose`.
import { UsageError } from "../../../base/errors.ts";
import type { Reporter } from "../../../base/reporter.ts";
import type { Flags } from "../../../cli/flags.ts";
import { integer } from "../../../cli/values.ts";
import { ClientLimit, clientsThatFit } from "../../../engine/client_limit.ts";
import type { Plan } from "../../../engine/plan.ts";
import { DEFAULT_NAME } from "../../../engine/route_table.ts";
import { publish, TunnelSource } from "../../../engine/sources/tunnel.ts";
import { ExposedTarget } from "../../../engine/targets/exposed.ts";
import type { WebAppPlan } from "../../../engine/targets/web_app.ts";
import { Network } from "../../../net/network.ts";
import { TRANSPORTS } from "../../../net/transports.ts";
import { readSaved, type Saved } from "../../../os/watch.ts";
import { MAX_VISITORS } from "../../../tunnel/protocol.ts";
import { type Login, loginsIn, readLogins } from "../../common/logins.ts";
import { planAccess, planHostHeader, planNet } from "../../common/net_plan.ts";
import { planProxyProtocol } from "../../common/proxy_protocol_plan.ts";
import { planCarrying, planDialRetry } from "../../common/runtime_plan.ts";
import { planClient, requireToken } from "../client_plan.ts";
import { type Exposed, readPublications } from "./publications.ts";
import { arePlain } from "../../common/polling.ts";

const LOGIN_VARIABLE = "NETREX_LOGIN";

const joined = (logins: readonly Login[]) => logins.map((login) => login.join(":"));

/** The logins of each name that `--login-file NAME@FILE` gives some, and those of all the others. */
function planLogins(
  all: readonly Exposed[],
  flags: Flags,
): Map<string | undefined, Saved<string[]>> {
  const logins = new Map<string | undefined, Saved<string[]>>();
  for (const word of flags.all("--login-file", (text) => text)) {
    const name = all.find(({ name }) => name && word.startsWith(`${name}@`))?.name;
    if (logins.has(name)) {
      throw new UsageError(`--login-file is given twice for ${name ?? "every name"}`);
    }
    const path = name ? word.slice(name.length + 1) : word;
    logins.set(name, readSaved([path], () => joined(loginsIn(path))));
  }
  if (!logins.has(undefined)) {
    logins.set(
      undefined,
      readSaved([], () => joined(readLogins(flags.where(() => false), LOGIN_VARIABLE))),
    );
  }
  return logins;
}

/**
 * For each service, whether its traffic is read as HTTP, and how. The web apps are those that have
 * public names, or if none has and a flag needs one, all that could speak HTTP.
 */
function planWebApps(
  all: readonly Exposed[],
  flags: Flags,
  reporter: Reporter,
): (WebAppPlan | undefined)[] {
  const loginsByName = planLogins(all, flags);
  const hasLogins = loginsByName.values().some(({ value }) => value.length > 0);
  if (!hasLogins) flags.refuse(["--allow-preflight"], "needs a login; add --login-file FILE");
  const refuse = (why: string) => {
    flags.refuse(["--host-header", "--login-file"], why);
    if (hasLogins) throw new UsageError(`${LOGIN_VARIABLE} ${why}`);
    return [];
  };
  if (flags.has("--passthrough")) {
    return refuse("cannot go with --passthrough, which decrypts nothing");
  }
  const hasNames = all.some(({ name, users }) => name && !users);
  if (!hasNames && !hasLogins && !flags.has("--host-header")) return [];
  const isWeb = ({ name, target }: Exposed) =>
    hasNames ? Boolean(name) : TRANSPORTS[target.address.transport].framing === "stream";
  if (!all.some(isWeb)) return refuse("is for HTTP, which needs a byte stream as the target");
  return all.map((each) => {
    const logins = loginsByName.get(each.name) ?? loginsByName.get(undefined)!;
    const isGuarded = logins.value.length > 0;
    // A private service beside one with a login of its own may well be no HTTP.
    if (each.users && !isGuarded && !flags.has("--host-header")) return undefined;
    if (isWeb(each)) {
      const host = planHostHeader(flags, each.target.address);
      return { host, logins, allowsPreflight: flags.has("--allow-preflight") };
    }
    if (isGuarded) reporter.warn(`${each.targetName} is no web app, so it has no login`);
  });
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
  const [client, forTargets] = planClient(
    flags.where(({ option }) => !/^--(allow|deny)$/.test(option.names[0])),
    { listens: [], dials },
    reporter,
  );
  const dialling = {
    network: new Network(planNet(forTargets, { listens: [], targets }, reporter)),
    proxyProtocol: planProxyProtocol(flags, dials),
    retry: planDialRetry(flags),
  };
  const { settings, faults } = planCarrying(flags, reporter);
  const asked = flags.get("-m", integer(1, MAX_VISITORS)) ?? MAX_VISITORS;
  const most = Math.min(asked, clientsThatFit(publications.length));
  const [apps, access] = [planWebApps(publications, flags, reporter), planAccess(flags)];
  const tunnel = { ...client, token: requireToken(flags) };
  if (flags.has("-p") && !claims.some(Boolean)) {
    reporter.warn("-p is the port that expose connects from; --port asks for a public port");
  }
  const routes = publications.map((each, at) => ({
    name: publications.length === 1 ? DEFAULT_NAME : each.name ?? `service-${at + 1}`,
    source: new TunnelSource(each, tunnel, new ClientLimit(most)),
    target: new ExposedTarget(each.target, each.targetName, dialling, access, apps[at]),
    faults,
  }));
  const sources = routes.map(({ source }) => source);
  return {
    settings,
    routes,
    isPlain: !settings.trace && arePlain([client.relay, ...dials]),
    start: (runtime) => publish(sources, tunnel, runtime),
  };
}
