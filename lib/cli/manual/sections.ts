// The manual, in a form that becomes both the man page and docs/reference.md.
import { optionMeaning, optionSynopsis } from "../help.ts";
import type { CommandName, OptionGroup } from "../spec.ts";
import type { OptionTable } from "../table.ts";

export interface Entry {
  /** Something that is typed or printed. */
  readonly term: string;
  readonly meaning: string;
  /** For an option, the commands that take it. */
  readonly commands?: string;
}

export interface Section {
  readonly title: string;
  readonly intro?: string;
  /** The headings of `term` and `meaning`, where they are shown as a table. */
  readonly columns: readonly [string, string];
  readonly entries: readonly Entry[];
  readonly parts?: readonly Section[];
}

type Pair = readonly [term: string, meaning: string];

function section(title: string, columns: Pair, pairs: readonly Pair[], intro?: string): Section {
  const entries = pairs.map(([term, meaning]) => ({ term, meaning }));
  return { title, intro, columns, entries };
}

function commandList(names: readonly CommandName[]): string {
  return names.map((name) => name === "main" ? "netrex" : name).join(", ");
}

function optionSection(table: OptionTable, { title, options }: OptionGroup): Section {
  const entries = options.map((option) => ({
    term: optionSynopsis(option),
    meaning: optionMeaning(option),
    commands: commandList(table.commandsWith(option)),
  }));
  return { title, columns: ["Option", "Meaning"], entries };
}

const ADDRESSES: readonly Pair[] = [
  ["HOST:PORT, [::1]:PORT", "PORT may be a service name. A name is looked up for each connection"],
  ["HOST:PORTxN", "N connections to that target"],
  ["SOURCE:PORT=HOST:PORT", "A target, with the address and port to connect from"],
  ["*:PORT, *", "Listen on the wildcard of both families; * alone, or port 0, picks a free port"],
  [":PORT", "Listen on each local address"],
  ["PORT", "*:PORT after -l and -L; loopback in forward, expose and proxy"],
  [
    "tcp://, udp://, tls://, ws://, wss://",
    "A transport for this address alone; otherwise -u, -U or --tls decides, else TCP",
  ],
  ["unix:PATH, unix:@NAME, unixgram:PATH", "A Unix socket: stream, abstract or datagram"],
  ["npipe:NAME", "A named pipe, on Windows"],
  ["shm:PATH", "Shared memory between two netrexes on one Linux host"],
  [
    "http://, https://, h2://, h2c://, dns://, postgres://, mysql://, redis://",
    "For check: a service that is asked in its own protocol",
  ],
];

const VALUES: readonly Pair[] = [
  ["T", "A time, such as 500ms, 2s or 1m; a bare number is seconds"],
  ["MS", "The same, but a bare number is milliseconds"],
  ["SIZE", "A number of bytes, such as 1500, 64KiB or 10MB"],
];

const ENVIRONMENT: readonly Pair[] = [
  ["NETREX_CONTROL", "The control port that fault uses, unless --control gives it"],
  ["NETREX_CONTROL_TOKEN", "The token of a control port, unless --control-token-file gives it"],
  ["NETREX_TOKEN", "The token of relay, expose and forward --via, unless --token-file gives it"],
  ["NETREX_LOGIN", "The USER:PASSWORD that expose demands, unless --login-file gives it"],
  ["NETREX_PROXY_LOGIN", "The USER:PASSWORD that proxy demands, unless --login-file gives it"],
  [
    "XDG_STATE_HOME",
    "Where expose keeps its keys, and a relay its certificates (default: ~/.local/state)",
  ],
  ["NETREX_PEER_ADDR, NETREX_PEER_PORT", "Set by netrex for the command of -e or join: its peer"],
  [
    "PGHOST, PGHOSTADDR, PGPORT, PGUSER, PGDATABASE",
    "What check takes for a PostgreSQL URL that leaves it out",
  ],
  ["PGPASSWORD, PGSSLMODE, PGSSLROOTCERT", "The same, for check --query"],
  ["GITHUB_ACTIONS", "If true, a failed check is also an annotation"],
  [
    "HTTPS_PROXY, http_proxy, ALL_PROXY, NO_PROXY",
    "With --proxy env: the proxy, and the hosts that skip it",
  ],
  ["NO_COLOR", "If set, check prints no colour"],
  ["NETREX_LIFELINE", "If set, the end of stdin acts as SIGTERM, so netrex dies with its parent"],
  ["NETREX_DEBUG", "If set, an internal error also prints its stack"],
];

const EXIT_STATUSES: readonly Pair[] = [
  ["0", "Done, or a server that was stopped cleanly"],
  ["1", "A network failure or a failed check"],
  ["2", "A usage error"],
  ["128+N", "A transfer was cut short by signal N"],
];

export function manualSections(table: OptionTable): Section[] {
  const usages = table.commands.flatMap(({ usages }) => usages)
    .map(([synopsis, meaning]): Pair => [`netrex ${synopsis}`, meaning]);
  const options = section(
    "Options",
    ["Placeholder", "Value"],
    VALUES,
    "Options may follow addresses, and short ones may be clustered, as in -zvw1. Each is listed " +
      "with the commands that take it, where netrex stands for no subcommand. An option that " +
      "cannot take effect is refused.",
  );
  return [
    section("Synopsis", ["Command", "What it does"], usages),
    section("Addresses", ["Form", "Meaning"], ADDRESSES),
    { ...options, parts: table.groups.map((group) => optionSection(table, group)) },
    section("Environment", ["Variable", "Meaning"], ENVIRONMENT),
    section(
      "Exit status",
      ["Status", "Meaning"],
      EXIT_STATUSES,
      "Payload goes to stdout, and status and errors to stderr. Once check has started its " +
        "COMMAND, the status is that command's own.",
    ),
    section(
      "Examples",
      ["Command", "What it does"],
      table.commands.flatMap(({ examples }) => examples),
    ),
  ];
}
