// wait-on's options, from its command line over those of a JSON file.
import { UsageError } from "../../../base/errors.ts";
import { encode, readTextFile } from "../../../base/text.ts";
import { fieldsOf, listOf, parseJson, switchOf, textOf } from "../../../control/input.ts";
import { hostPort, proxyUrl } from "../common.ts";
import { getopt } from "../getopt.ts";
import { unsupported, type Word } from "../translation.ts";

export const TOOL = "wait-on";
const MAX_RESOURCES = 1_000;
const UNITS: Record<string, number> = { "": 1, ms: 1, s: 1e3, m: 60e3, h: 3_600e3 };

/** With their defaults. `check` has one try at a time under way, which meets any `simultaneous`. */
const NUMBERS = {
  ...{ timeout: Infinity, delay: 0, interval: 250, window: 750 },
  ...{ tcpTimeout: 300, httpTimeout: 0, simultaneous: Infinity },
};
const SWITCHES = ["log", "reverse", "verbose"];
const CONFIG_ONLY = ["resources", "headers", "auth", "proxy", "strictSSL", "followRedirect"];

const OPTIONS = [
  ...["--timeout -t =", "--delay -d =", "--interval -i =", "--window -w =", "--tcpTimeout ="],
  ...["--httpTimeout =", "--simultaneous -s =", "--config -c =", "--header -H =", "--help -h"],
  ...["--status-codes =", "--log -l", "--reverse -r", "--verbose -v"],
  ...SWITCHES.map((name) => `--no-${name}`),
];

export interface Settings extends Readonly<typeof NUMBERS> {
  readonly resources: readonly string[];
  readonly headers: readonly Word[];
  readonly statusCodes: string;
  /** Absent, the environment decides. */
  readonly proxy?: Word | false;
  readonly strictSSL: boolean;
  readonly followRedirect: boolean;
  readonly log: boolean;
  readonly reverse: boolean;
  readonly verbose: boolean;
  readonly help: boolean;
}

type Config = Partial<Record<string, unknown>>;

/** Its keys keep their case. */
function objectOf(value: unknown, what: string): Config {
  fieldsOf(value, what);
  return value as Config;
}

function readConfig(path: string | undefined): Config {
  if (path === undefined) return {};
  if (!/\.json$/i.test(path)) throw unsupported(TOOL, "--config in JavaScript", "write it as JSON");
  const config = objectOf(parseJson(readTextFile(path, "--config"), path), path);
  const known = [...Object.keys(NUMBERS), ...SWITCHES, ...CONFIG_ONLY];
  const other = Object.keys(config).find((key) => !known.includes(key));
  if (other === undefined) return config;
  const isForTls = /^(ca|cert|key|passphrase)$/.test(other);
  throw unsupported(TOOL, `setting ${other}`, isForTls ? "netrex check has --ca and --cert" : "");
}

function numberOf(value: unknown, name: string): number {
  const [, digits, unit] = /^(\d+\.?\d*|\.\d+)(|ms|s|m|h)$/.exec(String(value).trim()) ?? [];
  if (digits) return Math.floor(Number(digits) * UNITS[unit]);
  throw new UsageError(`"${name}" must be a number`);
}

function loginOf(value: unknown): string {
  const { username = "", password = "" } = objectOf(value, "auth");
  return `${username}:${password}`;
}

function proxyOf(value: unknown): Settings["proxy"] {
  if (value === undefined || value === false) return value;
  const { protocol = "http", host, port = 80, auth } = objectOf(value, "proxy");
  const authority = hostPort(textOf(host, "proxy.host"), String(port));
  return proxyUrl(String(protocol).replace(/:$/, ""), authority, auth ? loginOf(auth) : undefined);
}

/** Of two with one name the later counts, and `auth` comes last. */
function headersOf(config: Config, given: readonly string[]): Word[] {
  const pairs = Object.entries(objectOf(config.headers ?? {}, "headers"));
  for (const header of given) {
    const [, name, value] = /^\s*([^:\s][^:]*?)\s*:(.*)$/s.exec(header) ?? [];
    if (!name) throw new UsageError('Invalid header, expected "Name: value"');
    pairs.push([name, value.trim()]);
  }
  if (config.auth) {
    pairs.push(["Authorization", `Basic ${encode(loginOf(config.auth)).toBase64()}`]);
  }
  const byName = new Map(pairs.map((pair) => [pair[0].toLowerCase(), pair]));
  return [...byName.values()].map(([name, value]) =>
    /auth|cookie|token|key|secret|pass|session/i.test(name)
      ? [`${name}: `, {
        variable: name.toUpperCase().replace(/\W|^(?=\d)/g, "_"),
        value: `${value}`,
      }]
      : `${name}: ${value}`
  );
}

export function readSettings(args: readonly string[]): Settings {
  const given = getopt({ tool: TOOL, options: OPTIONS }, args);
  const config = readConfig(given.get("--config"));
  const numbers = { ...NUMBERS };
  for (const name of Object.keys(NUMBERS) as (keyof typeof NUMBERS)[]) {
    const value = given.get(`--${name}`) ?? config[name];
    if (value !== undefined) numbers[name] = numberOf(value, name);
  }
  // As in wait-on, --no-log undoes --log, and not the file's setting.
  const isOn = (name: string) =>
    (given.has(`--${name}`) && !given.has(`--no-${name}`)) || switchOf(config[name], name) === true;
  const resources = given.operands.length > 0 ? given.operands : config.resources ?? [];
  return {
    ...numbers,
    resources: listOf(resources, "resources", MAX_RESOURCES).map((each) =>
      textOf(each, "resource")
    ),
    headers: headersOf(config, given.all("--header")),
    statusCodes: given.get("--status-codes") ?? "2xx",
    proxy: proxyOf(config.proxy),
    strictSSL: switchOf(config.strictSSL, "strictSSL") ?? false,
    followRedirect: switchOf(config.followRedirect, "followRedirect") ?? true,
    ...{ log: isOn("log"), reverse: isOn("reverse"), verbose: isOn("verbose") },
    help: given.has("--help"),
  };
}
