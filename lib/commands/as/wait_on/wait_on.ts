// wait-on is `check --wait`. Each kind of resource has flags of its own, so a mix goes by `--from`.
import { UsageError } from "../../../base/errors.ts";
import { printable, withoutPasswords } from "../../../base/text.ts";
import { helpFor, when } from "../common.ts";
import {
  type NativeLine,
  type Translate,
  unsupported,
  valueOf,
  type Word,
} from "../translation.ts";
import { readSettings, type Settings, TOOL } from "./settings.ts";

const USAGE = `Usage: wait-on [options] RESOURCE...
A resource is PATH, file:PATH, tcp:[HOST:]PORT, socket:PATH, http[s][-get]://URL,
or http[-get]://unix:SOCKET:/PATH. Times are in ms.
  -t, --timeout T     -d, --delay T      -i, --interval T       -w, --window T
  --tcpTimeout T      --httpTimeout T    -H, --header HEADER    --status-codes CODES
  -r, --reverse       -l, --log          -v, --verbose          -s, --simultaneous N
  -c, --config FILE.json`;

/** wait-on has no limit, but starts new requests beside one that hangs, and `check` does not. */
const HTTP_TIMEOUT_MS = 60_000;
const TARGETS_VARIABLE = "WAIT_ON_TARGETS";

interface Resource {
  readonly target: Word;
  readonly flags: readonly Word[];
}

const ms = (milliseconds: number) => `${milliseconds}ms`;

function proxyFlags({ proxy }: Settings, scheme: string): Word[] {
  if (proxy !== undefined) return proxy ? ["--proxy", proxy] : [];
  const names = [`${scheme}_proxy`, "all_proxy"].flatMap((name) => [name, name.toUpperCase()]);
  return when(names.some((name) => Deno.env.get(name)), "--proxy", "env");
}

function httpResource(resource: string, settings: Settings): Resource {
  const given = resource.replace(/^(https?)-get:/, "$1:");
  const [, socket, rest] = /^http:\/\/unix:(.+?):((?:https?:\/\/|\/).*)$/s.exec(given) ??
    /^http:\/\/unix:([^:]+):(.+)$/s.exec(given) ?? [];
  const url = !socket || /^https?:\/\//.test(rest)
    ? rest ?? given
    : `http://localhost/${rest.replace(/^\//, "")}`;
  const [, scheme, login, after] = /^(https?):\/\/(?:([^/?#]*)@)?(.+)$/s.exec(url) ?? [];
  if (!scheme) throw new UsageError(`Invalid resource "${resource}": write http://HOST:PORT/PATH`);
  const { followRedirect, strictSSL, httpTimeout, statusCodes, headers } = settings;
  return {
    target: login ? [`${scheme}://`, { variable: "LOGIN", value: login }, `@${after}`] : url,
    flags: [
      ...when(given === resource, "--method", "HEAD"),
      ...["--status", statusCodes, "-w", ms(httpTimeout || HTTP_TIMEOUT_MS)],
      ...when(followRedirect, "--follow"),
      ...when(!strictSSL && (followRedirect || scheme === "https"), "--insecure"),
      ...headers.flatMap((header) => ["-H", header]),
      ...socket ? ["--unix-socket", socket] : proxyFlags(settings, scheme),
    ],
  };
}

function readResource(resource: string, settings: Settings): Resource {
  const [, kind = "file", rest = resource] =
    /^(https?(?:-get)?|tcp|socket|file|command):(.+)$/s.exec(resource) ?? [];
  if (kind.startsWith("http")) return httpResource(resource, settings);
  if (kind === "command") {
    throw unsupported(TOOL, "command:", "use until COMMAND; do sleep 1; done");
  }
  if (kind === "tcp") {
    const [, host, port] = /^(?:(\[[^\]]+\]|[^:/]*):)?(\d+)$/.exec(rest) ?? [];
    if (!port) {
      throw new UsageError(`Invalid resource "${resource}": write tcp:HOST:PORT or tcp:PORT`);
    }
    const flags = when(settings.tcpTimeout, "-w", ms(settings.tcpTimeout));
    return { target: `${host || "localhost"}:${port}`, flags };
  }
  // Otherwise `check` would read file:80 as a port, and file://x as a URL.
  const path = /^\d/.test(rest) ? `./${rest}` : rest.replace(/^\/+/, "/");
  if (kind === "socket") return { target: `unix:${path}`, flags: [] };
  const window = settings.reverse ? 0 : Math.max(settings.window, settings.interval);
  if (window >= settings.timeout - settings.delay) {
    throw new UsageError(`a file cannot be stable for --window ${window} within --timeout`);
  }
  return { target: `file:${path}`, flags: when(window, "--stable", ms(window)) };
}

/** As a line of `--from` reads it. */
function quotedInLine(word: Word): Exclude<Word, string> {
  const text = valueOf(word);
  if (/[\r\n]/.test(text)) throw unsupported(TOOL, "line break in a resource or a header");
  if (typeof word === "string" && /^[^\s'"#]+$/.test(text)) return [word];
  const inner = (text: string) => text.replaceAll("'", `'"'"'`);
  const parts = [word].flat().map((part) =>
    typeof part === "string" ? inner(part) : { ...part, value: inner(part.value) }
  );
  return ["'", ...parts, "'"];
}

/** Joins plain parts, so that `--show` quotes them once. */
function joined(parts: Exclude<Word, string>): Word {
  return parts.reduce<Exclude<Word, string>>((all, part) => {
    const last = all.at(-1);
    return typeof last === "string" && typeof part === "string"
      ? all.with(-1, last + part)
      : [...all, part];
  }, []);
}

function targetsOf(resources: readonly Resource[]): NativeLine {
  if (new Set(resources.map(({ flags }) => JSON.stringify(flags))).size === 1) {
    return { args: [...resources.map(({ target }) => target), ...resources[0].flags] };
  }
  const lines = resources.flatMap(({ target, flags }, at) => [
    at > 0 ? "\n" : "",
    ...quotedInLine(target),
    ...flags.flatMap((word) => [" ", ...quotedInLine(word)]),
  ]);
  return {
    args: ["--from", `env:${TARGETS_VARIABLE}`],
    env: { [TARGETS_VARIABLE]: joined(lines) },
  };
}

function nativeLine(settings: Settings): NativeLine {
  const { timeout, delay, interval, reverse, log, verbose } = settings;
  if (timeout <= delay) throw new UsageError("--timeout leaves no time for a try");
  const { args, env } = targetsOf(settings.resources.map((each) => readResource(each, settings)));
  return {
    env,
    args: [
      ...["check", ...args, "--wait", timeout === Infinity ? "forever" : ms(timeout - delay)],
      ...["--interval", ms(interval), "--dialect", TOOL],
      ...when(delay, "--delay", ms(delay)),
      ...when(reverse, "--closed"),
      ...verbose ? ["-v"] : when(!log, "--quiet"),
    ],
  };
}

export const translate: Translate = (args) => {
  try {
    const settings = readSettings(args);
    if (settings.help) return helpFor(TOOL, USAGE);
    return settings.resources.length > 0
      ? nativeLine(settings)
      : { ...helpFor(TOOL, USAGE), status: 1 };
  } catch (error) {
    if (!(error instanceof UsageError)) throw error;
    return { print: `Error: ${printable(withoutPasswords(error.message))}\n`, status: 1 };
  }
};
