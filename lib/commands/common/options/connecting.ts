// Options that several commands take, and that help lists among the main command's.
import type { OptionSpec } from "../../../cli/spec.ts";

export const ADDRESSING: readonly OptionSpec[] = [
  {
    names: ["-m", "--max-clients"],
    value: "N",
    commands: ["main", "forward", "join"],
    help: "Clients at once; the rest wait (default: 1 for each listener that talks to stdin)",
  },
  {
    names: ["-u", "--udp"],
    commands: ["dialler"],
    common: ["main"],
    help: "Use UDP where an address names no transport",
  },
  {
    names: ["-U", "--unix"],
    commands: ["dialler"],
    help: "Take addresses as Unix socket paths; with -u, datagram ones",
  },
  { names: ["-4", "--ipv4"], commands: ["networked"], help: "Use IPv4 only" },
  { names: ["-6", "--ipv6"], commands: ["networked"], help: "Use IPv6 only" },
  {
    names: ["-n", "--numeric"],
    commands: ["dialler"],
    help: "Refuse host names instead of looking them up",
  },
  ...[
    {
      names: ["-s", "--source"],
      value: "ADDR",
      help: "Connect from this address, or to a Unix socket from this path",
    },
    { names: ["-p", "--source-port"], value: "PORT", help: "Connect from this port" },
  ].flatMap((option): OptionSpec[] => [
    {
      ...option,
      commands: ["main", "replay"],
      help: `${option.help}; with a bare -l, listen on it`,
    },
    { ...option, commands: ["forward", "join", "check", "expose"] },
  ]),
  {
    names: ["-G", "--connect-timeout"],
    value: "T",
    commands: ["main", "forward", "join", "expose", "replay"],
    help: "Give up a connection attempt after T (default: -w, or 15s; 10s to a relay)",
  },
];

export const OUTPUT: OptionSpec = {
  names: ["-o", "--output"],
  value: "MODE",
  choices: [["stdout", "s"], ["none", "n"], ["hex"], ["json"]],
  commands: ["main", "forward"],
  help: "How to print what arrives (default: stdout, or none with -e and in forward)",
};

export const SILENCE: OptionSpec = {
  names: ["-w", "--timeout"],
  value: "T",
  commands: ["main", "forward", "join"],
  common: true,
  help: "Give up connecting, or close a silent connection, after T",
};

export const DRAIN: OptionSpec = {
  names: ["--drain"],
  value: "T",
  commands: ["carrier"],
  help: "After SIGTERM, give open connections T to finish (default: 5s)",
};

export const USER: OptionSpec = {
  names: ["--user"],
  value: "USER[:GROUP]",
  commands: ["join", "forward", "proxy", "relay"],
  help: "Become this user once the listeners are open",
};

export const RETRY: readonly OptionSpec[] = [
  {
    names: ["--retry"],
    value: "N",
    help: "Try to connect N more times for each client, or forever",
  },
  { names: ["--interval"], value: "T", help: "The pause of --retry (default: 1s)" },
].map((option) => ({ ...option, commands: ["forward", "expose"] }));

const TRACING = ["main", "join", "forward", "proxy", "expose", "relay"];

export const TRACE: readonly OptionSpec[] = [
  {
    names: ["--trace"],
    value: "FORM",
    choices: [["text"], ["hex"], ["both"], ["raw"]],
    commands: TRACING,
    help: "Copy the traffic of both directions to stderr",
  },
  ...[
    { names: ["--trace-file"], help: "Write --trace to this file instead" },
    { names: ["--trace-append"], help: "The same, after what the file holds" },
  ].map((option) => ({ ...option, value: "FILE", commands: TRACING })),
];
