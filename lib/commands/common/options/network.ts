import { group } from "../../../cli/spec.ts";

export const SOCKETS = group("Socket options", ["networked"], [
  { names: ["--sb"], value: "SIZE", help: "The kernel's send buffer" },
  { names: ["--rb"], value: "SIZE", help: "The kernel's receive buffer" },
  { names: ["--ttl"], value: "N", help: "TTL or hop limit, for multicast too" },
  { names: ["--tos"], value: "N", help: "Type of service or traffic class, such as 0x10" },
  {
    names: ["--keepalive"],
    value: "T",
    help: "Probe TCP, and ping a WebSocket, after T of silence, or off (default: 30s)",
  },
  { names: ["--nagle"], help: "Let TCP gather small writes" },
  {
    names: ["--iface"],
    value: "NAME",
    help: "Send, listen and join groups on this interface, by name or address",
  },
  {
    names: ["--allow"],
    value: "CIDR",
    repeatable: true,
    commands: ["listener", "expose"],
    common: ["forward", "proxy", "relay", "join"],
    help: "Let in only this address or network",
  },
  {
    names: ["--deny"],
    value: "CIDR",
    repeatable: true,
    commands: ["listener", "expose"],
    help: "Keep out this address or network, even if allowed",
  },
  {
    names: ["--mode"],
    value: "OCTAL",
    commands: ["server"],
    help: "The permissions of a socket file, or of another file that is made",
  },
  { names: ["--owner"], value: "USER[:GROUP]", commands: ["server"], help: "That file's owner" },
  {
    names: ["--replace"],
    commands: ["server"],
    help: "Remove whatever is at that file's path first",
  },
  {
    names: ["--reuse-address"],
    commands: ["main", "forward", "join"],
    help: "Share a UDP port with other programs that allow it",
  },
  {
    names: ["--unconnected"],
    value: "WHOM",
    choices: [["target"], ["anyone"]],
    commands: ["main", "forward", "join"],
    help: "Send UDP whether or not the port is open, and hear",
  },
], 2);

export const MULTICAST = group("Multicast and broadcast", ["main", "join"], [
  { names: ["--mc"], help: "Join each target's group, on its port unless a source port is given" },
  {
    names: ["--group"],
    value: "GROUP[@IFACE]",
    repeatable: true,
    commands: ["main", "forward", "join"],
    help: "Make a UDP listener hear this multicast group too",
  },
  {
    names: ["--mc-source"],
    value: "ADDR",
    repeatable: true,
    help: "With --mc, hear only this sender",
  },
  {
    names: ["--mc_no_loop", "--mc-no-loop"],
    commands: ["main", "forward", "join"],
    help: "Keep what is sent to a group from members on this host",
  },
  {
    names: ["-b", "--broadcast"],
    commands: ["main", "forward", "join"],
    help: "Allow sending to a broadcast address",
  },
], 2);
