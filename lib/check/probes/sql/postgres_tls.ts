// The settings of libpq, pgJDBC, Npgsql and Prisma that guard a connection or a login.
import type { LoginRules, Trust } from "../../model.ts";
import { isFalse, plainName } from "../../parameters.ts";
import {
  asksToVerify,
  cannotObey,
  isRequired,
  modeOf,
  readMode,
  readTlsDetails,
  readVerify,
  type TlsMode,
} from "../../url_tls.ts";
import type { Url } from "../../url.ts";
import { tlsFile } from "./libpq_files.ts";

const SSL_MODES = "disable, allow, prefer, require, no-verify, verify-ca, verify-full";
const METHODS = ["password", "md5", "gss", "sspi", "scram-sha-256", "oauth", "none"];
/** pgJDBC's own classes. Any other is code that netrex cannot run. */
const FACTORIES = /^org\.postgresql\.ssl\.(jdbc4\.)?(NonValidating|DefaultJavaSSL|LibPQ)Factory$/;

function readSslMode(url: Url): TlsMode {
  const { parameters } = url;
  const written = parameters.get("sslmode");
  if (written && [undefined, "on"].includes(modeOf(written))) {
    throw url.bad(`sslmode takes ${SSL_MODES}`);
  }
  const mode = readMode(url);
  const root = parameters.find("sslrootcert");
  // Anyone can get a certificate from the system's roots, so only its name proves anything.
  if (root?.value === "system") {
    if (!mode || mode === "all" || mode === "on") return "all";
    throw url.bad(`${root.name}=system needs sslmode=verify-full`);
  }
  const negotiation = parameters.find("sslnegotiation");
  if (/^direct$/i.test(negotiation?.value ?? "") && !isRequired(mode)) {
    throw url.bad(`${negotiation!.name}=direct needs sslmode=require or stricter`);
  }
  // To pgJDBC, `ssl=true` is verify-full.
  if (mode === "on") return url.managed && parameters.get("ssl") ? "all" : "require";
  return mode ?? (asksToVerify(url) ? "require" : "prefer");
}

export function readPostgresTls(url: Url, isSocket: boolean): { mode: TlsMode; trust: Trust } {
  const { parameters, managed } = url;
  const said = readVerify(url);
  const mode = readSslMode(url);
  // As in libpq, a socket has no TLS, and TCP has no peer's user.
  if (!isSocket) parameters.ignore(/^requirepeer$/);
  if (isSocket || mode === "off") {
    parameters.ignore(/ssl|tls|cert/);
    return { mode: "off", trust: { verify: "nothing" } };
  }
  const details = readTlsDetails(url);
  const certMode = parameters.find("sslcertmode");
  if (certMode?.value === "require") throw cannotObey(url, certMode);
  if (certMode?.value === "disable") Object.assign(details, { identity: undefined });
  const factory = parameters.find("sslfactory");
  if (factory && !FACTORIES.test(factory.value)) throw cannotObey(url, factory);
  if (!isRequired(mode)) {
    parameters.ignore(/^sslcrl/);
    const verify = said ?? "nothing";
    const caFile = verify === "nothing" ? undefined : details.caFile;
    return { mode, trust: { ...details, verify, caFile } };
  }

  const verifies = mode === "chain" || mode === "all";
  const root = details.caFile ?? (verifies || !managed ? tlsFile("root.crt") : undefined);
  const caFile = root === "system" ? undefined : root;
  const isWaived = mode === "nothing" ||
    (/NonValidating/.test(factory?.value ?? "") && !parameters.get("sslmode")?.includes("verify"));
  const byDefault = isFalse(parameters.get("trustservercertificate"))
    ? "all"
    : caFile
    ? "chain"
    : "nothing";
  let verify = isWaived ? "nothing" : verifies ? mode : said ?? byDefault;
  // libpq has no roots but the user's. Under public ones, a chain alone proves nothing.
  if (verify === "chain" && !caFile && !url.hasCa && !managed) verify = "all";
  if (verify !== "nothing" && !managed && tlsFile("root.crl")) {
    throw cannotObey(url, { name: "~/.postgresql/root.crl" });
  }
  return { mode, trust: { ...details, verify, caFile: verify === "nothing" ? undefined : caFile } };
}

/** `require_auth` lists the methods that are allowed, or with `!` those that are not. */
function allowedMethods(url: Url): string[] | undefined {
  const setting = url.parameters.find("requireauth");
  if (!setting) return undefined;
  const words = setting.value.split(",").map((word) => word.trim());
  const negated = words.filter((word) => word.startsWith("!")).length;
  const listed = words.map((word) =>
    METHODS.find((method) => plainName(method) === plainName(word.replace(/^!/, "")))
  );
  if (listed.includes(undefined) || (negated > 0 && negated < words.length)) {
    throw url.bad(`${setting.name} takes a list of ${METHODS.join(", ")}, all or none with !`);
  }
  return METHODS.filter((method) => listed.includes(method) === (negated === 0));
}

export function readPostgresLogin(url: Url): LoginRules {
  const binding = url.parameters.find("channelbinding");
  const channelBinding = binding?.value.toLowerCase() ?? "disable";
  if (channelBinding !== "disable" && channelBinding !== "prefer" && channelBinding !== "require") {
    throw url.bad(`${binding!.name} takes disable, prefer, require`);
  }
  if (!url.logsIn) url.parameters.ignore(/^integratedsecurity$|^authenticationplugin/);
  return { channelBinding, methods: allowedMethods(url) };
}
