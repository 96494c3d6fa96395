// A URL's scheme, with the wrappers, drivers and modes that applications put around it.
import { PROBES } from "../../../check/probes/table.ts";
import type { Url } from "../../../check/url.ts";

type Service = Pick<Url, "kind" | "port" | "tls" | "tlsPort">;
export type Scheme = Service & Pick<Url, "name" | "suffix" | "managed" | "namesSocket">;

export const SCHEMES: Record<string, Service> = {};
for (const [kind, { schemes = {}, tlsSchemes = {} }] of Object.entries(PROBES)) {
  for (const [name, port] of Object.entries(schemes)) {
    const [usual = port] = kind === "port" ? [] : Object.values(tlsSchemes);
    SCHEMES[name] = { kind, port, tls: false, tlsPort: tlsSchemes[`${name}s`] ?? usual };
  }
  for (const [name, port] of Object.entries(tlsSchemes)) {
    SCHEMES[name] = { kind, port, tls: true, tlsPort: port };
  }
}

/** All of a scheme, as in `db+postgresql+psycopg` or `jdbc:mysql:replication`, and what follows. */
export const URL_PARTS = /^([a-z][\w.-]*(?:[+:][\w.-]*)*):\/\/(.*)$/is;

const JAVA = /^(jdbc|r2dbcs?)$/;
const TLS_WORD = /^(m?tls|ssl|starttls|s|ssc|secure|r2dbcs|tcps)$/;
/** Ways to guard a connection that no probe has. */
const OTHER_GUARD = /^(ssh|wss|https|quic)$/;

export const isKnown = (name: string): boolean => Object.hasOwn(SCHEMES, name);

/**
 * The first word that names a service decides, and the rest is for the application, unless it asks
 * for protection. `front` is the service that the user named before the string. A service that
 * netrex does not know has the port 0.
 */
export function readScheme(
  written: string,
  rest: string,
  front: string | undefined,
  bad: (why: string) => Error,
): Scheme {
  const words = written.toLowerCase().split(/[+:]/);
  const managed = JAVA.test(words[0]);
  const own = words.find((word) => isKnown(word) || word === "ecto") ?? words[managed ? 1 : 0] ??
    words[0];
  const others = words.filter((word) => word !== own);
  // Ecto's URL is the same for each of its databases.
  const meant = own !== "ecto" ? own : /:3306(\/|$)/.test(rest) ? "mysql" : "postgres";
  const ownService = isKnown(meant) ? SCHEMES[meant] : undefined;
  const keepsOwn = !front || (ownService?.tls && ownService.kind === SCHEMES[front].kind);
  const named = keepsOwn
    ? ownService ?? { kind: "port", port: 0, tls: false, tlsPort: 0 }
    : SCHEMES[front];
  const isSentinel = named.kind === "redis" &&
    (words.some((word) => word.endsWith("sentinel")) || /[?&]service_?name=/i.test(rest));
  const service = isSentinel ? { ...SCHEMES.sentinel, tls: named.tls } : named;
  const guard = others.find((word) => OTHER_GUARD.test(word));
  if (guard && service.kind !== "port") {
    throw bad(`netrex cannot obey +${guard}, and will not go on without it`);
  }
  // Behind `front`, an unknown scheme such as `wss` may be all that asks for TLS.
  const tls = service.tls ||
    words.some((word) => TLS_WORD.test(word) || /^(rediss|valkeys)$/.test(word)) ||
    Boolean(front && (ownService?.tls ?? own.endsWith("s")));
  return {
    ...{ ...service, tls, managed, name: keepsOwn ? own : front },
    port: tls ? service.tlsPort : service.port,
    suffix: words.slice(words.indexOf(own) + 1).map((word) => `+${word}`).join(""),
    namesSocket: words.some((word) => word === "unix" || word === "socket"),
  };
}
