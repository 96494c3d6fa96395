import { type CommandSpec, group } from "../../cli/spec.ts";

const TUNNELS = group("Tunnels", ["relay", "expose"], [
  {
    names: ["--via"],
    value: "RELAY",
    commands: ["expose", "forward", "main"],
    common: ["expose", "forward"],
    help: "The relay, as HOST, HOST:PORT (default port: 7840) or a ws:// or wss:// URL",
  },
  {
    names: ["--port"],
    value: "PORT",
    commands: ["expose"],
    common: true,
    help: "The public port or range to ask for (default: the relay picks)",
  },
  {
    names: ["--private"],
    value: "USERS",
    commands: ["expose"],
    common: true,
    help: "Open no public port: these users, or * for all, reach the name with --via",
  },
  {
    names: ["--token-file"],
    value: "FILE",
    commands: ["relay", "expose", "forward", "main"],
    common: ["relay", "expose", "forward"],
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
    commands: ["expose", "forward", "main"],
    help: "Exit with status 1 once the relay has been gone for T (default: never)",
  },
  {
    names: ["--connections"],
    value: "N",
    commands: ["expose", "forward", "main"],
    help: "The most connections to the relay, for busy visitors (default: 32, or 1 on loopback)",
  },
  {
    names: ["-m", "--max-clients"],
    value: "N",
    help: "Visitors at once in a tunnel; the rest wait (default: 10000)",
  },
  { names: ["-w", "--timeout"], value: "T", help: "Close a visitor after T of silence" },
]);

const USERS = group("Users", ["relay"], [
  {
    names: ["--users"],
    value: "FILE",
    common: true,
    help:
      "Give each user a token: a line is NAME TOKEN, then any --names, --ports, --reach or limit",
  },
  {
    names: ["--add-user"],
    value: "NAME",
    common: true,
    help: "Add a line with a new token to the --users file, print the client's command, and exit",
  },
  {
    names: ["--names"],
    value: "LIST",
    help: "With --add-user, names that are that user's alone, as in shop,*.ann",
  },
  {
    names: ["--max-tunnels"],
    value: "N",
    help: "With --add-user, the most ports, names and targets of that user at once (default: 250)",
  },
]);

const WEB_APPS = group("Web apps", ["expose"], [
  {
    names: ["--name"],
    value: "NAME",
    common: true,
    help: "Serve HTTP as NAME.DOMAIN on the relay; *.NAME is a wildcard",
  },
  {
    names: ["--passthrough"],
    help: "Have the relay route the name's TLS by SNI and not decrypt it, as for gRPC",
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
  { names: ["--allow-preflight"], help: "Let a browser's CORS preflight through with no login" },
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
    {
      names: ["--acme"],
      value: "EMAIL",
      help: "Get each name a certificate from Let's Encrypt, and agree to its terms",
    },
  ].map((option) => ({ ...option, commands: ["relay"], common: option.value !== "FILE" })),
  ...[
    { names: ["--acme-directory"], value: "URL", help: "Use the CA with this ACME directory" },
    { names: ["--acme-ca"], value: "FILE", help: "Trust these PEM certificates for that URL" },
    { names: ["--redirect-http"], help: "Send HTTP visitors to HTTPS (default: with --acme)" },
    { names: ["--no-redirect-http"], help: "With --acme, serve the names over HTTP too" },
    {
      names: ["--trust-proxy"],
      value: "CIDR",
      repeatable: true,
      help: "Believe X-Forwarded-For and X-Forwarded-Proto from a proxy at these addresses",
    },
  ].map((option) => ({ ...option, commands: ["relay"] })),
]);

/** With any of these, `forward` and plain `netrex` go through a relay. */
export const VIA_FLAGS = ["--via", "--token-file", "--give-up", "--connections"];

export const RELAY: CommandSpec = {
  name: "relay",
  usages: [["relay [options] [LISTEN] [WS-URL]", "the reachable end of a reverse tunnel"]],
  examples: [
    ["netrex relay", "listen on *:7840, and make a token"],
    ["netrex relay --token-file token --ports 20000-20100", "use a token and a range of yours"],
    ["netrex relay --bind 127.0.0.1", "keep the exposed ports on loopback"],
    ["netrex relay --users users --add-user ann", "give a user a token of their own"],
    [
      "netrex relay --https 443 --http 80 --domain far.example --acme me@far.example",
      "serve web apps",
    ],
    ["netrex relay --reach db:5432", "let clients reach a database with forward --via"],
  ],
  roles: ["networked", "carrier", "listener"],
  groups: [TUNNELS, USERS, WEB_APPS],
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
    ["netrex expose ssh@22 --via far.example --private bob", "let only bob reach it"],
  ],
  runsProgram: true,
  roles: ["networked", "carrier", "dialler"],
  groups: [TUNNELS, WEB_APPS],
};
