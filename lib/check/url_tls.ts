// What a URL says about TLS, in the words of any driver.
import { causeOf } from "../base/errors.ts";
import { readIdentity } from "../net/tls/pem.ts";
import type { Identity } from "../net/tls/settings.ts";
import type { Trust } from "./model.ts";
import { isFalse, isTrue, type Parameters, plainName, type Setting } from "./parameters.ts";

export interface TlsUrl {
  readonly parameters: Parameters;
  /** Whether its scheme demands TLS. */
  readonly tls: boolean;
  /** Whether the login must succeed, for `--query` or `--require-login`. */
  readonly logsIn?: boolean;
  /** Whether `--ca` and `--cert` take the place of the URL's own files. */
  readonly hasCa?: boolean;
  readonly hasCert?: boolean;
  bad(why: string): Error;
}

type Verify = Trust["verify"];

/** From the weakest. What `require` and `on` verify depends on the driver. */
const MODES = ["off", "allow", "prefer", "nothing", "require", "on", "chain", "all"] as const;
export type TlsMode = typeof MODES[number];

const MODE_WORDS: Record<TlsMode, RegExp> = {
  off: /^(disabled?|none|null|false|off|no|0|(sasl)?plaintext)$/,
  allow: /^allow$/,
  prefer: /^(prefer(red)?|auto|optional|opportunistic)$/,
  nothing: /^(trust|skipverify|noverify|\{"rejectunauthorized":false\})$/,
  require: /^required?$/,
  on: /^(true|yes|on|1|(sasl)?ssl|(start)?tls)$/,
  chain: /^verifyca$/,
  all: /^(verify(full|identity)|\{("rejectunauthorized":true)?\})$/,
};
const SWITCHES = [
  ...["tls", "ssl", "usetls", "usessl", "requiretls", "requiressl", "starttls", "secure"],
  ...["tlsenabled", "sslenabled", "enabletls", "enablessl", "encrypt", "encryption"],
  "securityprotocol",
];
const CA_FILES = [
  ...["sslrootcert", "rootcertificate", "sslca", "sslcacert", "sslcacerts", "sslcafile"],
  ...["sslcalocation", "tlsca", "tlscafile", "tlscacertfile", "cacert", "cacertfile", "cafile"],
  ...["cacertificatefile", "serversslcert"],
];
const CERT_FILES = [
  ...["sslcert", "sslcertificate", "sslcertfile", "sslcertificatelocation", "certfile"],
  ...["tlscert", "tlscertfile", "tlscertificatekeyfile"],
];
const KEY_FILES = ["sslkey", "sslkeyfile", "sslkeylocation", "keyfile", "tlskey", "tlskeyfile"];
const SERVER_NAMES = ["servernameindication", "sslhost", "tlsservername"];
/** Each is the oldest version, or a list. The runtime has none before 1.2. */
const VERSIONS = [
  ...["sslminprotocolversion", "sslminversion", "tlsminversion", "tlsversion", "tlsversions"],
  ...["sslprotocols", "enabledtlsprotocols", "enabledsslprotocolsuites"],
];
const SKIPS_CHAIN = [
  ...["tlsinsecure", "tlsallowinvalidcertificates", "skipverify", "insecureskipverify"],
  "tlsskipverify",
];
const CHECKS_CHAIN = ["sslcertreqs", "sslaccept", "verify", "verifypeer", "rejectunauthorized"];
const CHECKS_CHAIN_ONLY = ["verifyservercertificate", "sslverifycert"];
const SKIPS_NAME = [
  ...["tlsallowinvalidhostnames", "sslinvalidhostnameallowed", "disablesslhostnameverification"],
];
const CHECKS_NAME = ["sslverifyidentity", "sslverifyservercert", "sslcheckhostname"];

/** `why` must hold nothing of the URL. */
export function cannotObey(url: TlsUrl, { name }: Pick<Setting, "name">, why?: string): Error {
  const shown = /^[\w ./~-]{1,60}$/.test(name) ? name : "one of its settings";
  return url.bad(
    `netrex cannot obey ${shown}${why ? `: ${why}` : ", and will not go on without it"}`,
  );
}

export const isRequired = (mode: TlsMode | undefined): boolean =>
  MODES.indexOf(mode!) > MODES.indexOf("prefer");

export const modeOf = (word: string): TlsMode | undefined =>
  MODES.find((mode) => MODE_WORDS[mode].test(plainName(word)));

/** `sslmode`, or else the strictest switch. Nothing turns off the TLS that a scheme demands. */
export function readMode(url: TlsUrl): TlsMode | undefined {
  const given = url.parameters.each("sslmode", ...SWITCHES);
  const named = given.filter(({ name }) => /mode$/i.test(name));
  const modes = (named.length > 0 ? named : given).map((setting) => {
    const mode = modeOf(setting.value);
    if (!mode && setting.value.startsWith("{")) {
      throw cannotObey(url, setting, "it reads only rejectUnauthorized there");
    }
    // Any other word names a set of roots in the application.
    return mode ?? "all";
  });
  const mode = MODES.findLast((each) => modes.includes(each));
  if (url.tls) return isRequired(mode) ? mode : "on";
  if (mode === "off") url.parameters.ignore(/ssl|tls|cert|crl|cipher|trust|keystore/);
  return mode;
}

const checks = (value: string) =>
  !isFalse(value) && !/^((cert|verify)_none|accept_invalid_certs)$/i.test(value);

/** Which takes TLS. A setting such as `tlsInsecure=false` only spells a default out. */
export const asksToVerify = ({ parameters }: TlsUrl): boolean =>
  parameters.each(...CHECKS_CHAIN, ...CHECKS_CHAIN_ONLY, ...CHECKS_NAME)
    .some(({ value }) => checks(value));

/** What the settings beside the mode say. Of two that disagree, the stricter holds. */
export function readVerify({ parameters }: TlsUrl): Verify | undefined {
  const values = (names: string[]) => parameters.each(...names).map(({ value }) => value);
  const chainOnly = values(CHECKS_CHAIN_ONLY).map(checks);
  const chain = [
    ...values(SKIPS_CHAIN).map((value) => !isTrue(value)),
    ...values(CHECKS_CHAIN).map(checks),
    ...chainOnly,
    // Its drivers write `false` where they verify nothing too.
    ...values(["trustservercertificate"]).filter(isTrue).map(() => false),
  ];
  const name = [
    ...values(SKIPS_NAME).map((value) => !isTrue(value)),
    ...values(CHECKS_NAME).map(checks),
  ];
  if (chain.length > 0 && !chain.includes(true)) return "nothing";
  if (name.includes(true)) return "all";
  if (chain.length === 0) return undefined;
  return name.length + chainOnly.length > 0 ? "chain" : "all";
}

/** Whether a setting turns off the check of the name alone. */
export const skipsName = ({ parameters }: TlsUrl): boolean =>
  parameters.each(...SKIPS_NAME).some(({ value }) => isTrue(value)) ||
  isFalse(parameters.get("sslcheckhostname"));

export function fileExists(path: string | undefined): path is string {
  try {
    return Boolean(path && Deno.statSync(path));
  } catch {
    return false;
  }
}

/** A client's certificate guards nothing, so only a login fails for one that cannot be used. */
function readClientCertificate(url: TlsUrl, cert?: Setting, key?: Setting): Identity | undefined {
  if (url.hasCert || !url.logsIn) {
    url.parameters.ignore(/^(ssl|clientcertificate)?keystore|^sslidentity$|^certificatefile$/);
  }
  if (url.hasCert || !cert || !fileExists(cert.value)) return undefined;
  try {
    return readIdentity(cert.value, key?.value);
  } catch (error) {
    if (!url.logsIn) return undefined;
    throw cannotObey(url, cert, causeOf(error).replace(/^.*?: /, ""));
  }
}

/** Prisma's `sslcert` is the server's CA, and has no key. Its path starts at the schema's folder. */
function prismaCa(cert: string | undefined, key?: Setting): string | undefined {
  if (!cert || key) return undefined;
  const path = [cert, `prisma/${cert}`].find(fileExists) ?? cert;
  try {
    if (Deno.readTextFileSync(path).includes("PRIVATE KEY")) return undefined;
  } catch { /* The handshake says that it cannot be read. */ }
  return /\.(pfx|p12)$/i.test(path) ? undefined : path;
}

/** The files, the name and the version. */
export function readTlsDetails(url: TlsUrl): Omit<Trust, "verify"> {
  const { parameters } = url;
  if (url.hasCa) parameters.ignore(/truststore|trustcertificatekeystore|ca(path|dir)$/);
  const [cert, key] = [parameters.find(...CERT_FILES), parameters.find(...KEY_FILES)];
  const certAsCa = cert?.name === "sslcert" ? prismaCa(cert.value, key) : undefined;
  const serverName = parameters.get(...SERVER_NAMES);
  const versions = parameters.get(...VERSIONS) ?? "";
  return {
    caFile: parameters.get(...CA_FILES) ?? certAsCa,
    identity: certAsCa ? undefined : readClientCertificate(url, cert, key),
    serverName: isFalse(serverName) ? undefined : serverName,
    needsTls13: /1\D?3|772/.test(versions) && !/1\D?2/.test(versions),
  };
}

/**
 * For a service whose TLS is either on or off, and is verified unless the URL says otherwise. A
 * setting that makes sense only with TLS turns it on.
 */
export function readTls(url: TlsUrl, byDefault = false): { tls: boolean; trust: Trust } {
  const [mode, said, details] = [readMode(url), readVerify(url), readTlsDetails(url)];
  const isImplied = asksToVerify(url) || Object.values(details).some(Boolean);
  const verify = mode === "chain" || mode === "all"
    ? mode
    : said ?? (mode === "nothing" ? mode : skipsName(url) ? "chain" : "all");
  const tls = isRequired(mode) || (mode !== "off" && (byDefault || isImplied));
  return { tls, trust: { verify, ...details } };
}
