import {
  CARRIERS,
  type CommandSpec,
  DIALLERS,
  group,
  MAIN,
  NETWORKED,
  type OptionSpec,
} from "../../cli/spec.ts";

export const MAIN_COMMAND: CommandSpec = {
  name: "main",
  usages: [
    ["[options] TARGET...", "connect; HOST PORT works too"],
    ["[options] -l|-L LISTEN [TARGET...]", "listen once or for good, and connect as well"],
  ],
  examples: [
    ["netrex -l 9000 > file", "receive a file"],
    ["netrex localhost:9000 < file", "send it"],
    ["netrex -zv localhost 22 8000-8010", "see which ports are open"],
    ["netrex -L 9000 --fm hub", "run a chat room"],
    ["netrex forward 8080 localhost:80", "forward a port"],
  ],
};

export const FORWARD_COMMAND: CommandSpec = {
  name: "forward",
  usages: [["forward [options] LISTEN TARGET...", "a new connection to TARGET for each client"]],
  examples: [
    ["netrex forward 8080 localhost:80", "forward a loopback port"],
    ["netrex forward udp://5353 udp://localhost:53", "the same for UDP"],
    ["netrex forward 2375 unix:/run/app.sock", "reach a Unix socket over TCP"],
    ["netrex forward 5433 localhost:5432 --fault delay=100ms", "make a service slow"],
  ],
};

export const CONNECTING = group("Listening and connecting", MAIN, [
  {
    names: ["-l", "--listen"],
    value: "LISTEN",
    repeatable: true,
    common: true,
    help: "Listen until the clients have come and gone",
  },
  {
    names: ["-L", "--listen-many"],
    value: "LISTEN",
    repeatable: true,
    common: true,
    help: "Listen for good",
  },
  { names: ["-k", "--keep-open"], help: "Make -l listen for good" },
  {
    names: ["-m", "--max-clients"],
    value: "N",
    commands: ["main", "forward"],
    common: true,
    help: "Clients at once; the rest wait (default: 1 for each listener that talks to stdin)",
  },
  {
    names: ["-u", "--udp"],
    commands: DIALLERS,
    common: true,
    help: "Use UDP where an address names no transport",
  },
  {
    names: ["-U", "--unix"],
    commands: DIALLERS,
    help: "Take addresses as Unix socket paths; with -u, datagram ones",
  },
  { names: ["-4", "--ipv4"], commands: NETWORKED, help: "Use IPv4 only" },
  { names: ["-6", "--ipv6"], commands: NETWORKED, help: "Use IPv6 only" },
  {
    names: ["-n", "--numeric"],
    commands: DIALLERS,
    help: "Refuse host names instead of looking them up",
  },
  ...[
    { names: ["-s", "--source"], value: "ADDR", help: "Connect from this address" },
    { names: ["-p", "--source-port"], value: "PORT", help: "Connect from this port" },
  ].flatMap((option): OptionSpec[] => [
    {
      ...option,
      commands: ["main", "replay"],
      help: `${option.help}; with a bare -l, listen on it`,
    },
    { ...option, commands: ["forward", "check", "expose"] },
  ]),
  {
    names: ["-G", "--connect-timeout"],
    value: "T",
    commands: ["main", "forward", "expose", "replay"],
    help: "Give up a connection attempt after T (default: -w, or 15s; 10s to a relay)",
  },
  { names: ["-r", "--reconnect"], common: true, help: "Connect again after a clean close" },
  {
    names: ["-R", "--reconnect-on-error"],
    common: true,
    help: "Connect again after an error or a failed attempt",
  },
  {
    names: ["-z", "--scan"],
    common: true,
    help: "Only connect; takes port lists and ranges, and is silent without -v",
  },
]);

export const ROUTING = group("Routing", MAIN, [
  {
    names: ["-f", "--fm"],
    value: "MODE",
    choices: [["none", "n"], ["hub", "h"], ["channels", "c"], ["linger-channels", "lc"]],
    common: true,
    help: "Who hears whom (default: none)",
  },
  { names: ["--broker"], help: "The same as -k --fm hub" },
  {
    names: ["--stall"],
    value: "T",
    help: "Disconnect a hub reader that keeps others waiting for T (default: 10s)",
  },
]);

export const LOCAL = group("Input and output", MAIN, [
  {
    names: ["-i", "--input"],
    value: "MODE",
    choices: [
      ["none", "n"],
      ["stdin", "s"],
      ["stdin-nochar", "snc"],
      ["echo", "e"],
      ["rand", "r"],
      ["fixed", "f"],
      ["pfqoscli"],
      ["pfqossrv"],
    ],
    common: true,
    help: "What to send (default: stdin-nochar)",
  },
  { names: ["-d", "--recv-only"], help: "The same as -i none" },
  {
    names: ["-o", "--output"],
    value: "MODE",
    choices: [["stdout", "s"], ["none", "n"], ["hex"], ["json"]],
    commands: ["main", "forward"],
    common: true,
    help: "How to print what arrives (default: stdout, or none with -e and in forward)",
  },
  { names: ["--send-only"], help: "The same as -o none --exit-after-input" },
  {
    names: ["-e", "-c", "--exec"],
    value: "COMMAND",
    common: true,
    help: "Run a shell command for each connection, with the connection as its stdio",
  },
  {
    names: ["--exec-shared"],
    value: "[COMMAND]",
    help: "Run one command for all peers; alone, it makes -e do so",
  },
  {
    names: ["--ss", "--send-size"],
    value: "SIZE",
    help: "Gather input into sends of SIZE bytes; also the size for -i fixed (1450)",
  },
  { names: ["--lines"], help: "Make each input line one datagram or message" },
  { names: ["-C", "--crlf"], help: "End each input line with CRLF" },
  { names: ["--count"], value: "N", help: "Stop after N sends of rand, fixed or pfqoscli" },
  { names: ["--rsizemin"], value: "SIZE", help: "The smallest send of -i rand (default: 1)" },
  { names: ["--rsizemax"], value: "SIZE", help: "The largest send of -i rand (default: 1450)" },
  {
    names: ["--rvals"],
    value: "KIND",
    choices: [["binary", "b"], ["ascii", "a"]],
    help: "What rand and fixed send (default: binary)",
  },
]);

export const ENDING = group("Ending", MAIN, [
  {
    names: ["-w", "--timeout"],
    value: "T",
    commands: ["main", "forward"],
    common: true,
    help: "Give up connecting, or close a silent connection, after T",
  },
  {
    names: ["-q", "--quit-after"],
    value: "T",
    common: true,
    help: "Leave T after the input ends, or when the peer does; -1 always waits",
  },
  { names: ["-N", "--shutdown"], help: "Half-close when the input ends, which is the default" },
  { names: ["--no-shutdown"], help: "Leave the write side open when the input ends" },
  { names: ["--eai", "--exit-after-input"], help: "Exit once all input has been delivered" },
  {
    names: ["--drain"],
    value: "T",
    commands: CARRIERS,
    help: "After SIGTERM, give open connections T to finish (default: 5s)",
  },
]);

export const STATUS = group("Status", NETWORKED, [
  { names: ["-v", "--verbose"], common: true, help: "Say more" },
  { names: ["--quiet"], common: true, help: "Print errors only" },
  { names: ["--json"], help: "Print status as one JSON object a line" },
  { names: ["--stats"], commands: CARRIERS, help: "Print rates in and out, and totals at exit" },
  {
    names: ["--st", "--stats-time"],
    value: "MS",
    commands: CARRIERS,
    help: "The period of --stats and of pfqoscli (default: 1000)",
  },
  {
    names: ["-h"],
    commands: [...NETWORKED, "completions"],
    common: true,
    help: "Show the common options",
  },
  {
    names: ["--help"],
    commands: [...NETWORKED, "completions"],
    common: true,
    help: "Show every option",
  },
  { names: ["-V", "--version"], commands: [...NETWORKED, "completions"], help: "Show the version" },
]);
