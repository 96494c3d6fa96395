import { type CommandSpec, group } from "../../cli/spec.ts";

const TUNNELS = group("Tunnels", ["relay", "expose"], [
  {
    names: ["--via"],
    value: "RELAY",
    commands: ["expose", "forward"],
    common: true,
    help: "The relay, as HOST, HOST:PORT (default port: 7840) or a ws:// or wss:// URL",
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
    commands: ["relay", "expose", "forward"],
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
    names: ["--reach"],
    value: "HOST:PORT",
    repeatable: true,
    commands: ["relay"],
    help: "Let clients connect to this with forward --via (default: to nothing)",
  },
  {
    names: ["--hold"],
    value: "T",
    commands: ["relay"],
    help:
      "How long visitors wait for a lost client (default: 60s; 15s after a reset, 5s after a close)",
  },
  {
    names: ["--give-up"],
    value: "T",
    commands: ["expose", "forward"],
    help: "Exit with status 1 once the relay has been gone for T (default: never)",
  },
  {
    names: ["--connections"],
    value: "N",
    commands: ["expose", "forward"],
    help: "The most connections to the relay, for busy visitors (default: 32, or 1 on loopback)",
  },
  {
    names: ["-m", "--max-clients"],
    value: "N",
    help: "Visitors at once in a tunnel; the rest wait (default: 10000)",
  },
  { names: ["-w", "--timeout"], value: "T", help: "Close a visitor after T of silence" },
]);

const WEB_APPS = group("Web apps", ["expose"], [
  {
    names: ["--name"],
    value: "NAME",
    common: true,
    help: "Serve HTTP as NAME.DOMAIN on the relay",
  },
  {
    names: ["--host-header"],
    value: "HOST",
    common: true,
    help: "Give each request this Host; rewrite stands for the target's own",
  },
  {
    names: ["--login-file"],
    value: "FILE",
    repeatable: true,
    help:
      "Demand a USER:PASSWORD from this file, or as NAME@FILE for one name (default: NETREX_LOGIN)",
  },
  ...[
    { names: ["--http"], value: "ADDR", help: "Serve the clients' names over HTTP here" },
    { names: ["--https"], value: "ADDR", help: "Serve the clients' names over HTTPS here" },
    { names: ["--domain"], value: "DOMAIN", help: "The domain that the names are under" },
    {
      names: ["--cert"],
      value: "FILE",
      help: "The PEM certificate or chain for --https and wss:// (default: a temporary one)",
    },
    { names: ["--key"], value: "FILE", help: "The private key, unless it is in the --cert file" },
  ].map((option) => ({ ...option, commands: ["relay"], common: option.value !== "FILE" })),
]);

/** With any of these, `forward` goes through a relay. */
export const VIA_FLAGS = ["--via", "--token-file", "--give-up", "--connections"];

export const RELAY: CommandSpec = {
  name: "relay",
  usages: [["relay [options] [LISTEN] [WS-URL]", "the reachable end of a reverse tunnel"]],
  examples: [
    ["netrex relay", "listen on *:7840, and make a token"],
    ["netrex relay --token-file token --ports 20000-20100", "use a token and a range of yours"],
    ["netrex relay --bind 127.0.0.1", "keep the exposed ports on loopback"],
    ["netrex relay --http 8080 --domain far.example", "serve web apps by name"],
    ["netrex relay --reach db:5432", "let clients reach a database with forward --via"],
  ],
  roles: ["networked", "carrier", "listener"],
  groups: [TUNNELS, WEB_APPS],
};

export const EXPOSE: CommandSpec = {
  name: "expose",
  usages: [["expose [options] TARGET... --via RELAY", "publish local services on a relay"]],
  examples: [
    ["NETREX_TOKEN=... netrex expose 3000 --via far.example", "publish a port of this host"],
    ["netrex expose 22 --via far.example --port 2222", "ask for a public port"],
    ["netrex expose udp://5353 --via far.example", "publish a UDP service"],
    ["netrex expose 5173 --via far.example --name shop --host-header rewrite", "publish a web app"],
    ["netrex expose shop@3000 2222@22 --via far.example", "publish a name and a port"],
  ],
  runsProgram: true,
  roles: ["networked", "carrier", "dialler"],
  groups: [TUNNELS, WEB_APPS],
};
