// One socat address while it is translated. Each option is taken by whatever carries it over, and
// one that is left at the end is refused.
import { UsageError } from "../../../base/errors.ts";
import { valued, when } from "../common.ts";
import { unsupported, type Word } from "../translation.ts";
import type { Parsed } from "./syntax.ts";

/** A side of `netrex join`. */
export interface NativeSide {
  readonly word: string;
  readonly flags: readonly Word[];
  /** Set if it can only be read, or only be written. */
  readonly only?: "read" | "written";
  readonly isDatagram?: boolean;
}

/** What the whole line says about one address. */
export interface Context {
  readonly isWritten: boolean;
  /** From `-4` or `-6`. */
  readonly family?: string;
  readonly isRead: boolean;
}

/** Each option's usual name, then its others. The `so-` and `o-` forms are found without a row. */
const SYNONYMS = [
  "creat create",
  "crlf crnl",
  "ignoreeof ignoreof",
  "mode perm",
  "perm-late perm-early",
  "user uid owner user-early user-late uid-e uid-l",
  "group gid group-early group-late gid-e gid-l",
  "unlink-early new unlink rm remove delete",
  "su substuser su-d substuser-delayed su-e substuser-early setuid",
  "link symbolic-link",
  "wait-slave waitslave pty-wait-slave",
  "pty openpty ptmx",
  "interval intervall",
  "max-children maxchildren",
  "accept-timeout listen-timeout",
  "readbytes bytes",
  "sourceport sp",
  "nodelay tcp-nodelay",
  "keepidle tcp-keepidle",
  "keepintvl tcp-keepintvl",
  "keepcnt tcp-keepcnt",
  "ttl ip-ttl ip-multicast-ttl multicast-ttl",
  "tos ip-tos",
  "bindtodevice if interface ip-multicast-if multicast-if",
  "ip-multicast-loop multicast-loop mcloop",
  "ip-add-membership add-membership membership ip-membership ipv6-join-group join-group ipv6-add-membership",
  "ipv6only ipv6-v6only v6only",
  "pf protocol-family",
  "cert certificate",
  "snihost sni",
  "commonname cn",
  "min-version min-proto-version",
  "proxyauth proxy-auth proxy-authorization proxyauthorization",
  "vmin min",
  "vtime time",
].map((row) => row.split(" "));

function usualName(name: string): string {
  const bare = name.toLowerCase().replace(/^(so|o|openssl)[-_]/, "");
  return SYNONYMS.find((row) => row.includes(bare))?.[0] ?? bare;
}

const INTEGERS =
  /^(escape|ttl|tos|rcvbuf|sndbuf|keepidle|readbytes|retry|max-children|vmin|vtime)$/;
const TIMES = /^(interval|connect-timeout|accept-timeout)$/;

/** An integer in decimal. As in C, it may be written with `0x`, or with a leading 0 in octal. */
export function plainInteger(text: string): string {
  return /^(0[0-7]+|0x[\da-f]+)$/i.test(text)
    ? String(Number(text.replace(/^0(?=\d)/, "0o")))
    : text;
}

/** Seconds with no exponent. What is no number is left for the native line to refuse. */
export function plainTime(text: string): string {
  return /^[\d.]+e[+-]?\d+$/i.test(text) && Number(text) ? Number(text).toFixed(6) : text;
}

function plainValue(name: string, text: string): string {
  return INTEGERS.test(name) ? plainInteger(text) : TIMES.test(name) ? plainTime(text) : text;
}

export class SocatAddress {
  readonly keyword: string;
  #options: { name: string; written: string; value?: string }[];

  constructor(readonly parsed: Parsed) {
    this.keyword = parsed.head.toUpperCase();
    this.#options = parsed.options.map(([written, value]) => ({
      name: usualName(written),
      written,
      value: value && plainValue(usualName(written), value),
    }));
  }

  /** `names` says what is wanted, as in HOST:PORT. */
  parameters(names: string): readonly string[] {
    const { parameters, head } = this.parsed;
    if (parameters.length === (names ? names.split(":").length : 0)) return parameters;
    const hint = names === "COMMAND" ? "; put a backslash before each colon in it" : "";
    throw new UsageError(`socat's ${head} takes ${names || "no parameter"}${hint}`);
  }

  /** Takes every option that `read` makes something of, in order. */
  each<Result>(read: (name: string, value?: string) => Result | undefined): Result[] {
    const results: Result[] = [];
    this.#options = this.#options.filter(({ name, value }) => {
      const result = read(name, value);
      if (result !== undefined) results.push(result);
      return result === undefined;
    });
    return results;
  }

  values(wanted: string): string[] {
    return this.each((name, value) => {
      if (name === wanted && !value) throw new UsageError(`socat's option ${name} needs a value`);
      return name === wanted ? value : undefined;
    });
  }

  value(wanted: string): string | undefined {
    return this.values(wanted).at(-1);
  }

  /** Nothing if it is not given. */
  isOn(wanted: string): boolean | undefined {
    return this.each((name, value) => name === wanted ? isTrue(name, value) : undefined).at(-1);
  }

  /** For options that ask for what netrex does anyway, or that no peer can tell from their absence. */
  accept(names: string): void {
    this.each((name) => names.split(" ").includes(name) || undefined);
  }

  renamed(switches: Record<string, string>, values: Record<string, string> = {}): string[] {
    return [
      ...Object.entries(switches).flatMap(([name, flag]) => when(this.isOn(name), flag)),
      ...Object.entries(values).flatMap(([name, flag]) => valued(flag, this.value(name))),
    ];
  }

  #octal(name: string): number | undefined {
    const text = this.value(name);
    if (text === undefined) return undefined;
    if (!/^[0-7]{1,6}$/.test(text)) throw new UsageError(`socat's ${name} takes an octal number`);
    return parseInt(text, 8);
  }

  /** As with open(2), `mode` is only for a file that is made, and the umask is taken from it. */
  fileMode(): string[] {
    const [mode, umask, forced] = ["mode", "umask", "perm-late"].map((name) => this.#octal(name));
    if (forced !== undefined) return ["--mode", forced.toString(8)];
    if ((mode ?? umask) === undefined) return [];
    return ["--create-mode", ((mode ?? 0o666) & ~(umask ?? Deno.umask())).toString(8)];
  }

  /** Of a socket file or a pty. `usual` is the mode before the umask. */
  mode(usual: number): string[] {
    const [mode, umask, forced] = ["mode", "umask", "perm-late"].map((name) => this.#octal(name));
    const masked = umask === undefined ? undefined : usual & ~umask;
    return valued("--mode", (forced ?? mode ?? masked)?.toString(8));
  }

  /** `--owner` and `--replace`. */
  ownership(): string[] {
    const [user, group] = [this.value("user"), this.value("group")];
    return [
      ...when(user ?? group, "--owner", (user ?? "") + (group ? `:${group}` : "")),
      ...this.renamed({ "unlink-early": "--replace" }),
    ];
  }

  /** `unlink-close=0` */
  leaving(): string[] {
    return when(this.isOn("unlink-close") === false, "--leave-file");
  }

  refuseTheRest(): void {
    const [left] = this.#options;
    if (left) throw unsupported("socat", `option ${left.written} on ${this.parsed.head}`);
  }
}

export function isTrue(name: string, value = "1"): boolean {
  if (value !== "0" && value !== "1") throw new UsageError(`socat's option ${name} takes 0 or 1`);
  return value === "1";
}
