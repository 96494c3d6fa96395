import { type CommandSpec, group } from "../../cli/spec.ts";

const SERVING = group("Proxy server", ["proxy"], [
  {
    names: ["-l", "--listen"],
    value: "LISTEN",
    repeatable: true,
    common: true,
    help: "Where to serve; a bare port is loopback only",
  },
  {
    names: ["--protocol"],
    value: "KIND",
    choices: [["http", "connect"], ["socks5", "socks", "5"]],
    common: true,
    help: "Serve only this protocol (default: both, on the same port)",
  },
  {
    names: ["--login-file"],
    value: "FILE",
    common: true,
    help: "Demand one of this file's USER:PASSWORD lines (default: NETREX_PROXY_LOGIN, if set)",
  },
  {
    names: ["--permit"],
    value: "TARGET",
    repeatable: true,
    common: true,
    help: "Connect only to HOST[:PORTS], as in db:5432, '*.example.com:80,443' or 10.0.0.0/8",
  },
  { names: ["-m", "--max-clients"], value: "N", help: "Clients at once; the rest wait" },
  { names: ["-w", "--timeout"], value: "T", help: "Close a connection after T of silence" },
  {
    names: ["-G", "--connect-timeout"],
    value: "T",
    help: "Give up connecting to a target after T (default: -w, or 15s)",
  },
  { names: ["-s", "--source"], value: "ADDR", help: "Connect to targets from this address" },
  {
    names: ["--cert"],
    value: "FILE",
    help: "The PEM certificate of a tls:// listener (default: a temporary one)",
  },
  { names: ["--key"], value: "FILE", help: "The private key, unless it is in the --cert file" },
  {
    names: ["--client-ca"],
    value: "FILE",
    help: "Let in only clients with a certificate that this PEM file vouches for",
  },
]);

export const PROXY: CommandSpec = {
  name: "proxy",
  usages: [["proxy [options] -l LISTEN", "an HTTP and SOCKS5 proxy server"]],
  examples: [
    ["netrex proxy -l 1080", "serve both protocols on a loopback port"],
    ["netrex proxy -l '*:3128' --allow 10.0.0.0/8 --permit '*:443'", "let a network reach HTTPS"],
    ["netrex proxy -l 1080 --fault delay=200ms", "make every site slow for a browser"],
  ],
  roles: ["networked", "carrier", "listener"],
  groups: [SERVING],
  yieldsToHost: true,
};
