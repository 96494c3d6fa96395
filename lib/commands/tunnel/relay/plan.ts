// The flags of `relay`.
import { UsageError } from "../../../base/errors.ts";
import { parseIp } from "../../../base/ip.ts";
import type { Reporter } from "../../../base/reporter.ts";
import type { Flags } from "../../../cli/flags.ts";
import { badValue, duration, integer, type ValueParser } from "../../../cli/values.ts";
import { type Address, parseHost, parseListen } from "../../../net/address/address.ts";
import { ANY_HOST } from "../../../net/address/resolve.ts";
import { readCertificates, readIdentity } from "../../../net/tls/pem.ts";
import type { Identity } from "../../../net/tls/settings.ts";
import { WINDOWS } from "../../../os/platform.ts";
import { readSaved, type Saved } from "../../../os/watch.ts";
import type { AcmeSettings, RelaySettings, WebSettings } from "../../../relay/settings.ts";
import { sharing, type User } from "../../../relay/users/account.ts";
import { DEFAULT_RELAY_PORT, MAX_VISITORS } from "../../../tunnel/protocol.ts";
import { networks, planNet } from "../../common/net_plan.ts";
import { isWebSocketUrl, readToken, relayAddress } from "../plan.ts";
import { usersReader } from "./users_file.ts";
import { portList, reachList } from "./values.ts";

const DEFAULT_PORTS = "1024-65535";
const LETS_ENCRYPT = "https://acme-v02.api.letsencrypt.org/directory";
/** A silence is what an outage looks like. After a close, a client that lives is back at once. */
const [HOLD_AFTER_SILENCE_MS, HOLD_AFTER_CLOSE_MS] = [60_000, 5_000];
/** It may come from a network that the client has left, and the client needs 10 s to notice. */
const HOLD_AFTER_RESET_MS = 15_000;
/** It leaves room for a name of 63 characters. */
const MAX_DOMAIN_LENGTH = 189;

const domainName: ValueParser<string> = (text, flag) => {
  const domain = parseHost(text.trim().replace(/^\*?\.|\.$/g, ""));
  if (
    /^[\w-]+(\.[\w-]+)*$/.test(domain) && !parseIp(domain) && domain.length <= MAX_DOMAIN_LENGTH
  ) {
    return domain;
  }
  throw badValue(text, flag, "write a domain such as apps.example");
};

const emailAddress: ValueParser<string> = (text, flag) => {
  const address = text.trim().replace(/^mailto:/i, "");
  if (/^[\w.+'-]+@[\w-]+(\.[\w-]+)+$/.test(address)) return address;
  throw badValue(text, flag, "write an e-mail address for the CA, such as ops@example.org");
};

const directoryUrl: ValueParser<string> = (text, flag) => {
  const url = URL.parse(text.trim());
  if (url?.protocol === "https:") return url.href;
  throw badValue(text, flag, "write the https:// URL of the CA's directory");
};

function planAcme(flags: Flags, domain: string): AcmeSettings | undefined {
  const email = flags.get("--acme", emailAddress);
  if (!email) return void flags.refuse(["--acme-directory", "--acme-ca"], "needs --acme EMAIL");
  if (!flags.has("--https")) flags.refuse(["--acme"], "needs --https, as in --https 443");
  if (!flags.has("--http")) {
    flags.refuse(["--acme"], "needs --http 80, where the CA checks that a name leads here");
  }
  if (!flags.has("--acme-directory")) flags.refuse(["--acme-ca"], "needs --acme-directory URL");
  const directory = flags.get("--acme-directory", directoryUrl) ?? LETS_ENCRYPT;
  return { email, directory, ca: flags.get("--acme-ca", readCertificates), domain };
}

/** A port alone listens where the public ports do. */
function planWeb(flags: Flags, bind: string): WebSettings | undefined {
  const listens = ([["--https", "tls"], ["--http", "tcp"]] as const).flatMap(([name, transport]) =>
    flags.all(name, (text, flag) => {
      const address = parseListen(text, transport, bind);
      if (address.transport === transport) return address;
      throw badValue(text, flag, "write PORT or HOST:PORT");
    })
  );
  const domain = flags.get("--domain", domainName) ?? "";
  const acme = planAcme(flags, domain);
  if (!flags.has("--http")) flags.refuse(["--redirect-http", "--no-redirect-http"], "needs --http");
  if (listens.length === 0) {
    return void flags.refuse(["--domain", "--trust-proxy"], "needs --http or --https");
  }
  if (!domain) flags.refuse(["--http", "--https"], "needs --domain, as in --domain apps.example");
  flags.atMostOne("--redirect-http", "--no-redirect-http");
  if (!flags.has("--https", "--trust-proxy")) {
    flags.refuse(["--redirect-http"], "needs --https, or --trust-proxy for a proxy that has TLS");
  }
  return {
    listens,
    domain,
    acme,
    redirectsHttp: flags.has("--redirect-http", "--acme") && !flags.has("--no-redirect-http"),
    trustedProxies: networks(flags, "--trust-proxy"),
  };
}

/** A listing of `shop.apps.example` would leave `shop` free for anyone. Each is said once. */
function wholeHostCheck(path: string, domain: string | undefined, reporter: Reporter) {
  let said = new Set<string>();
  return (users: User[]): User[] => {
    const names = users.flatMap((user) => user.names);
    const hosts = new Set(names.filter((name) => domain && name.endsWith(`.${domain}`)));
    for (const host of hosts.difference(said)) {
      reporter.warn(`${path} lists ${host}, which leaves that host free; leave out .${domain}`);
    }
    said = hosts;
    return users;
  };
}

/**
 * `makeToken` is called if there is neither a token nor a users file.
 * Beside a users file only --token-file gives a shared token. NETREX_TOKEN may well be someone's
 * own, and would go on working after that user was removed.
 */
export function planUsers(
  flags: Flags,
  reporter: Reporter,
  makeToken: () => string,
): Saved<User[]> {
  const path = flags.text("--users");
  if (path === undefined) {
    const users = [sharing(readToken(flags) ?? makeToken())];
    return readSaved([], () => users);
  }
  const token = flags.has("--token-file") ? readToken(flags) : undefined;
  const read = usersReader(path, token);
  const check = wholeHostCheck(path, flags.get("--domain", domainName), reporter);
  const users = readSaved([path], () => [...check(read()), ...token ? [sharing(token)] : []]);
  const { isFile, mode } = Deno.statSync(path);
  if (isFile && !WINDOWS && mode! & 0o006) {
    reporter.warn(`anyone on this host can get at the tokens in ${path}; chmod 600 stops that`);
  }
  if (users.value.length === 0) reporter.warn(`${path} has no users yet; --add-user NAME adds one`);
  return users;
}

function planIdentity(flags: Flags, value: Identity | undefined): Saved<Identity> | undefined {
  const [cert, key] = [flags.text("--cert")!, flags.text("--key")];
  const paths = key === undefined ? [cert] : [cert, key];
  return value && { value, paths, read: () => readIdentity(cert, key) };
}

export function planListens(flags: Flags): Address[] {
  const words = flags.positionals.length > 0 ? flags.positionals : [String(DEFAULT_RELAY_PORT)];
  const [, extra] = words.filter((word) => !isWebSocketUrl(word));
  if (extra !== undefined) {
    throw new UsageError(
      `relay takes one address beside WebSocket URLs, as in 127.0.0.1:7840, so '${extra}' is extra`,
    );
  }
  return words.map((word) => relayAddress(word, (text) => parseListen(text, "tcp", ANY_HOST)));
}

export function planRelay(
  flags: Flags,
  reporter: Reporter,
): Omit<RelaySettings, "users" | "faults"> {
  flags.refuse(
    ["--names", "--max-tunnels"],
    "is for one user, so it goes with --add-user or on that user's line",
  );
  const listens = planListens(flags);
  const bind = flags.get("--bind", parseHost) ?? listens[0].host;
  const web = planWeb(flags, bind);
  const all = [...listens, { ...listens[0], host: bind }, ...web?.listens ?? []];
  if (!all.some(({ transport }) => transport === "tls" || transport === "wss")) {
    flags.refuse(["--cert", "--key"], "needs --https or a wss:// address; a tunnel needs none");
  }
  const hold = flags.get("--hold", duration);
  const net = planNet(flags, { listens: all, targets: [] }, reporter);
  return {
    listens,
    bind,
    ports: portList(flags.text("--ports") ?? DEFAULT_PORTS, "--ports"),
    web,
    reach: flags.all("--reach", reachList).flat(),
    holdAfterSilence: hold ?? HOLD_AFTER_SILENCE_MS,
    holdAfterReset: hold ?? HOLD_AFTER_RESET_MS,
    holdAfterClose: hold ?? HOLD_AFTER_CLOSE_MS,
    net,
    identity: planIdentity(flags, net.tls.identity),
    maxVisitors: flags.get("-m", integer(1, MAX_VISITORS)),
  };
}
