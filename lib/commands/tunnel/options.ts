import { type CommandSpec, group } from "../../cli/spec.ts";

const TUNNELS = group("Tunnels", ["relay", "expose"], [
  {
    names: ["--via"],
    value: "RELAY",
    commands: ["expose"],
    common: true,
    help: "The relay, as HOST or HOST:PORT (default port: 7840)",
  },
  {
    names: ["--port"],
    value: "PORT",
    commands: ["expose"],
    common: true,
    help: "The public port to ask for (default: the relay picks one)",
  },
  {
    names: ["--token-file"],
    value: "FILE",
    common: true,
    help: "Read the token from this file instead of NETREX_TOKEN",
  },
  {
    names: ["--ports"],
    value: "LIST",
    commands: ["relay"],
    common: true,
    help: "The public ports that clients may have, as in 8080,20000-20100 (default: 1024-65535)",
  },
  {
    names: ["--bind"],
    value: "ADDR",
    commands: ["relay"],
    common: true,
    help: "Where the public ports listen (default: where the relay does)",
  },
  {
    names: ["-m", "--max-clients"],
    value: "N",
    help: "Visitors at once in a tunnel; the rest wait (default: 10000)",
  },
  { names: ["-w", "--timeout"], value: "T", help: "Close a visitor after T of silence" },
]);

export const RELAY: CommandSpec = {
  name: "relay",
  usages: [["relay [options] [LISTEN]", "the reachable end of a reverse tunnel"]],
  examples: [
    ["netrex relay", "listen on *:7840, and make a token"],
    ["netrex relay --token-file token --ports 20000-20100", "use a token and a range of yours"],
    ["netrex relay --bind 127.0.0.1", "keep the exposed ports on loopback"],
  ],
  roles: ["networked", "carrier", "listener"],
  groups: [TUNNELS],
};

export const EXPOSE: CommandSpec = {
  name: "expose",
  usages: [["expose [options] TARGET --via RELAY", "publish a local service on a relay"]],
  examples: [
    ["NETREX_TOKEN=... netrex expose 3000 --via far.example", "publish a port of this host"],
    ["netrex expose 22 --via far.example --port 2222", "ask for a public port"],
    ["netrex expose udp://5353 --via far.example", "publish a UDP service"],
  ],
  roles: ["networked", "carrier", "dialler"],
  groups: [TUNNELS],
};
