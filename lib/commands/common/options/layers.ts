import { group } from "../../../cli/spec.ts";

export const TLS = group("TLS", ["dialler"], [
  {
    names: ["--tls", "--ssl"],
    common: ["main"],
    help: "Use TLS for every address that names no transport",
  },
  { names: ["--ca"], value: "FILE", help: "Trust only the certificates in this PEM file" },
  {
    names: ["--cert"],
    value: "FILE",
    help: "Show this PEM certificate or chain (a listener's default: a temporary one)",
  },
  { names: ["--key"], value: "FILE", help: "The private key, unless it is in the --cert file" },
  {
    names: ["--client-ca"],
    value: "FILE",
    commands: ["server"],
    help: "Let in only clients with a certificate that this PEM file vouches for",
  },
  { names: ["--sni"], value: "NAME", help: "Send and verify this name instead of the target's" },
  { names: ["--alpn"], value: "LIST", help: "Offer these protocols, as in h2,http/1.1" },
  { names: ["--insecure"], help: "Accept any certificate from a server" },
], 2);

export const WEB = group("WebSocket and proxies", ["dialler"], [
  {
    names: ["-H", "--header"],
    value: "HEADER",
    repeatable: true,
    help: "Add 'Name: value' to a WebSocket or HTTP request",
  },
  { names: ["--ws-text"], help: "Send text messages instead of binary ones" },
  {
    names: ["--ws-origin"],
    value: "ORIGIN",
    repeatable: true,
    commands: ["server"],
    help: "Let in browser pages from this origin, or * for any (default: loopback only)",
  },
  {
    names: ["-x", "--proxy"],
    value: "URL",
    common: ["expose"],
    help:
      "Connect through socks5://, socks4:// or http://[USER:PASSWORD@]HOST:PORT, or env for the one that the environment names",
  },
  {
    names: ["-X", "--proxy-type"],
    value: "KIND",
    choices: [["5", "socks5"], ["4", "4a", "socks4"], ["connect", "http"]],
    help: "The protocol of a proxy that is given as HOST:PORT (default: 5)",
  },
  {
    names: ["--proxy-protocol"],
    value: "VERSION",
    choices: [["v1", "1"], ["v2", "2"]],
    commands: ["forward", "expose"],
    help: "Tell the target each client's address, in a PROXY protocol header",
  },
], 2);
