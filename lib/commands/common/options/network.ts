import { CARRIERS, group, MAIN, NETWORKED } from "../../../cli/spec.ts";

export const SOCKETS = group("Socket options", NETWORKED, [
  { names: ["--sb"], value: "SIZE", help: "The kernel's send buffer" },
  { names: ["--rb"], value: "SIZE", help: "The kernel's receive buffer" },
  { names: ["--ttl"], value: "N", help: "TTL or hop limit, for multicast too" },
  { names: ["--tos"], value: "N", help: "Type of service or traffic class, such as 0x10" },
  {
    names: ["--keepalive"],
    value: "T",
    help: "Probe a TCP connection after T of silence, or off (default: 30s)",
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
    commands: ["main", "forward", "relay", "replay"],
    common: true,
    help: "Let in only this address or network",
  },
  {
    names: ["--deny"],
    value: "CIDR",
    repeatable: true,
    commands: ["main", "forward", "relay", "replay"],
    help: "Keep out this address or network, even if allowed",
  },
]);

export const MULTICAST = group("Multicast and broadcast", MAIN, [
  { names: ["--mc"], help: "Join each target's group, on its port unless a source port is given" },
  {
    names: ["--mc-source"],
    value: "ADDR",
    repeatable: true,
    help: "With --mc, hear only this sender",
  },
  {
    names: ["--mc_no_loop", "--mc-no-loop"],
    commands: ["main", "forward"],
    help: "Keep what is sent to a group from members on this host",
  },
  {
    names: ["-b", "--broadcast"],
    commands: ["main", "forward"],
    help: "Allow sending to a broadcast address",
  },
]);

export const FAULTS = group("Faults", CARRIERS, [
  {
    names: ["--fault"],
    value: "FAULT",
    repeatable: true,
    common: true,
    help:
      "[up:|down:]KIND=VALUE, as in delay=50ms..150ms, drop=0.1, dup=0.1, rate=1MB/s, slice=10, reset=10KB or hang=5s",
  },
  { names: ["--seed"], value: "N", help: "Make faults and generated input repeatable" },
  {
    names: ["--sdmin", "--send-delay-min"],
    value: "MS",
    commands: MAIN,
    help: "The least delay on local input",
  },
  {
    names: ["--sdmax", "--send-delay-max"],
    value: "MS",
    commands: MAIN,
    help: "The most delay on local input",
  },
  {
    names: ["--sdrop", "--send-drop-chance"],
    value: "CHANCE",
    commands: MAIN,
    help: "The chance, from 0 to 1, of dropping a send of local input",
  },
  {
    names: ["--rdmin", "--receive-delay-min"],
    value: "MS",
    help: "The least delay on all that is received",
  },
  {
    names: ["--rdmax", "--receive-delay-max"],
    value: "MS",
    help: "The most delay on all that is received",
  },
  {
    names: ["--rdrop", "--receive-drop-chance"],
    value: "CHANCE",
    help: "The chance, from 0 to 1, of dropping a received chunk",
  },
]);
