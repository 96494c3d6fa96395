// The targets of `check`: every address that netrex can dial, and the URLs of services.
import { UsageError } from "../../../base/errors.ts";
import type { Flags } from "../../../cli/flags.ts";
import { formatAddress, type Target } from "../../../net/address/address.ts";
import { LOOPBACK_HOST } from "../../../net/address/resolve.ts";
import { type Transport, TRANSPORTS } from "../../../net/transports.ts";
import { defaultTransport, readTargets } from "../../common/endpoints.ts";
import { type CheckTarget, usesTls } from "../../../check/model.ts";
import {
  secretParameters,
  withoutCredentials,
  withoutSecretParameters,
} from "../../../check/secrets.ts";

const MAX_TARGETS = 10_000;
const KINDS: Record<string, string> = {
  stream: "stream",
  datagram: "datagram",
  message: "websocket",
};

/** Whether a word may be more than an address. `env:80` and `file:80` are hosts with a port. */
function mayNameService(word: string): boolean {
  // Compiling a pattern shows in the time of a plain check.
  if (!["/", "=", "@", "env:", "file:", '"'].some((sign) => word.includes(sign))) return false;
  const scheme = /^(\w+):\/\/|^(unix(?:gram)?):/i.exec(word)?.slice(1).join("").toLowerCase();
  const isAddress = Object.hasOwn(TRANSPORTS, scheme ?? "") && !/[,;] *[\w+]+:\/\//.test(word);
  return !isAddress && !/^(env|file):\d+(x\d+)?$/.test(word);
}

export function refuseTooMany(count: number): void {
  if (count > MAX_TARGETS) throw new UsageError(`check takes at most ${MAX_TARGETS} targets`);
}

function plainTargets({ address, source, copies }: Target): CheckTarget[] {
  const kind = KINDS[TRANSPORTS[address.transport].framing];
  const label = withoutSecretParameters(formatAddress(address));
  const secrets = secretParameters(address.path ?? "");
  return Array.from(
    { length: copies },
    () => ({ kind, label, address, source, secrets }),
  );
}

/** `0` is a host, as in netcat's `0 PORT`. */
function isBarePort(word: string): boolean {
  const digits = word.startsWith(":") ? word.slice(1) : word;
  return String(Number.parseInt(digits)) === digits && Number(digits) > 0 &&
    Number(digits) < 1 << 16;
}

/** The usual errors would repeat the word, which may hold a password. */
function readAddresses(flags: Flags, words: string[], transport: Transport): CheckTarget[] {
  const onLoopback = words.length === 1 && TRANSPORTS[transport].over !== "unix" &&
    isBarePort(words[0]);
  if (onLoopback) words = [`${LOOPBACK_HOST}:${words[0].replace(":", "")}`];
  try {
    return readTargets(flags, words, transport).flatMap(plainTargets);
  } catch (error) {
    if (TRANSPORTS[transport].over === "unix") throw error;
    const shown = withoutCredentials(words[0]);
    if (/^[\w.-]+(:\d+)?\/[^/]/.test(shown)) {
      throw new UsageError(`bad target '${shown}': to request a page, put http:// in front`);
    }
    if (/:\d+[\s,]+\S+:\d/.test(shown)) {
      throw new UsageError(`bad target '${shown}': give each target as an argument of its own`);
    }
    if (shown === words[0]) throw error;
    const forms = "write HOST:PORT, or a URL such as postgres://HOST or http://HOST for a login";
    throw new UsageError(`bad target '${shown}': ${forms}`);
  }
}

/** An impostor need only decline TLS, so `--ca` guards nothing where TLS is the server's choice. */
function demandingTls(target: CheckTarget): CheckTarget {
  const hosts = target.hosts?.map(demandingTls);
  if (!target.mayUpgrade || target.kind === "http") return { ...target, hosts };
  return { ...target, hosts, mayUpgrade: false, address: { ...target.address, transport: "tls" } };
}

export async function readCheckTargets(flags: Flags): Promise<CheckTarget[]> {
  const words = flags.positionals.map((word) => word.trim());
  if (words.length === 0) {
    throw new UsageError("check needs a target, as in: netrex check --wait 30s localhost:8080");
  }
  if (words.includes("")) throw new UsageError("a target is empty; is a variable not set?");
  const services = words.some(mayNameService) ? await import("./service.ts") : undefined;
  const transport = defaultTransport(flags);
  // With -U, any word that is not a URL is a path.
  const isPath = (word: string) =>
    TRANSPORTS[transport].over === "unix" && !/:\/\/|^env:/.test(word);
  const isHostAndPort = words.length === 2 && !isBarePort(words[0]) &&
    words.every((word) => !/[@=/"]|^(env|file):/.test(word));
  const targets: CheckTarget[] = [];
  let usesTransport = false;
  let previous = "";
  const addresses = (group: string[]) => {
    usesTransport = true;
    try {
      return readAddresses(flags, group, transport);
    } catch (error) {
      // A shell splits a password at its spaces, and the error would repeat the rest of it.
      if (!/(password|pwd) *=[^;&]*$/i.test(previous)) throw error;
      throw new UsageError(
        `the word after ${targets.at(-1)!.label} is no target; quote a string that has spaces`,
      );
    }
  };
  for (
    const group of isHostAndPort
      ? [words]
      : (services?.rejoined(words) ?? words).map((word) => [word])
  ) {
    const [word] = group;
    targets.push(
      ...mayNameService(word) && !isPath(word)
        ? await services!.readService(word, flags, (text) => addresses([text]))
        : addresses(group),
    );
    refuseTooMany(targets.length);
    previous = word;
  }
  if (!usesTransport && !flags.has("--from")) {
    flags.refuse(["--tls", "-u", "-U"], "has no effect: every target names its own transport");
  }
  const isCaForUpgrades = flags.has("--ca") && !flags.has("--from") && !targets.some(usesTls);
  return isCaForUpgrades ? targets.map(demandingTls) : targets;
}
