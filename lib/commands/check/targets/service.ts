// The URLs of services, as people paste them from a browser or from an application's settings.
import { UsageError } from "../../../base/errors.ts";
import { didYouMean } from "../../../cli/suggest.ts";
import type { CheckTarget } from "../model.ts";
import { PROBES } from "../probes/table.ts";
import { secretParameters, withoutCredentials } from "../secrets.ts";
import { decoded, serviceTarget, type Url } from "./url.ts";

type Scheme = Pick<Url, "kind" | "port" | "tls">;

const SCHEMES: Record<string, Scheme> = {};
for (const [kind, { schemes = {}, tlsSchemes = {} }] of Object.entries(PROBES)) {
  for (const [name, port] of Object.entries(schemes)) SCHEMES[name] = { kind, port, tls: false };
  for (const [name, port] of Object.entries(tlsSchemes)) SCHEMES[name] = { kind, port, tls: true };
}

const MAY_HOLD_AT = /[?&](user|username|password|application_name|host|socket)=[^&]*/g;

/** Where the login ends. Database passwords are often pasted with `/`, `#` or `@` left as it is. */
function endOfLogin(rest: string, { kind }: Scheme): number {
  const beforeQuery = rest.split(/\?[\w.-]+=/)[0];
  const authority = rest.split(/[/?#]/)[0];
  return (kind === "http" ? authority : beforeQuery).lastIndexOf("@");
}

function split(text: string): Url {
  const bad = (why: string) => new UsageError(`bad target '${withoutCredentials(text)}': ${why}`);
  // `jdbc:` and a driver, as in `postgresql+asyncpg`, are for the application.
  const [, written, driver, rest] = /^(?:jdbc:)?([^:+]+)([^:]*):\/\/(.*)$/is.exec(text)!;
  const name = written.toLowerCase();
  if (!Object.hasOwn(SCHEMES, name)) {
    const hint = didYouMean(name, Object.keys(SCHEMES)) || "; HOST:PORT checks any TCP service";
    throw bad(`there is no check for ${name}://${hint}`);
  }
  // Skipping `+tls` as a driver would log in without it. The database checks send no password.
  const addsTls = /\+(tls|ssl)\b/i.test(driver) && !/postgres|mysql/.test(SCHEMES[name].kind);
  const { kind, port } = SCHEMES[name];
  const tls = SCHEMES[name].tls || addsTls;
  const at = endOfLogin(rest, SCHEMES[name]);
  const [, user, password] = at < 0 ? [] : /^([^:]*)(?::(.*))?$/s.exec(rest.slice(0, at))!;
  const [, authority, path, query] = /^([^/?#]*)([^?#]*)([^#]*)/s.exec(rest.slice(at + 1))!;
  // Any other `@` may as well be the end of a password that has `?name=` in it.
  const afterLogin = rest.slice(at + 1).replace(MAY_HOLD_AT, "");
  if (kind !== "http" && afterLogin.includes("@")) {
    throw bad("percent-encode its password, and any @ in its query");
  }
  const secrets = [password ?? "", ...secretParameters(query)].flatMap((s) => [s, decoded(s)]);
  return {
    ...{ kind, tls, name, authority, path, query, secrets, bad },
    port: tls && port === 80 ? 443 : port,
    namesSocket: /\+(unix|socket)\b/i.test(driver),
    user: user && decoded(user),
    password: password && decoded(password),
  };
}

export async function parseServiceUrl(text: string): Promise<CheckTarget> {
  const url = split(text);
  const { readUrl = serviceTarget } = await PROBES[url.kind].load();
  const target = readUrl(url);
  if (!url.namesSocket || target.address.transport === "unix") return target;
  throw url.bad("it names no socket file that netrex can find; unix:PATH checks any");
}
