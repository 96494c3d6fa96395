import { type CommandSpec, group } from "../../cli/spec.ts";
import { ADDRESSING, DRAIN, OUTPUT, RETRY, SILENCE, TRACE } from "../common/options/connecting.ts";

const CONNECTING = group("Listening and connecting", ["main"], [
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
  ...ADDRESSING,
  { names: ["-r", "--reconnect"], help: "Connect again after a clean close" },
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
], 1);

export const ROUTING = group("Routing", ["main"], [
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
], 1);

export const LOCAL = group("Input and output", ["main"], [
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
    help: "What to send (default: stdin-nochar)",
  },
  { names: ["-d", "--recv-only"], help: "The same as -i none" },
  OUTPUT,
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
  { names: ["--no-shell"], help: "Split the command into words and run it with no shell" },
  {
    names: ["--ss", "--send-size"],
    value: "SIZE",
    help: "Gather input into sends of SIZE bytes; also the size for -i fixed (1450)",
  },
  { names: ["--lines"], help: "Make each input line one datagram or message" },
  { names: ["-C", "--crlf"], help: "End each input line with CRLF" },
  { names: ["--pace"], value: "T", help: "Wait T before each line that is sent" },
  { names: ["--telnet"], help: "Decline every option that a telnet server raises" },
  {
    names: ["--max-reads"],
    value: "N",
    help: "Hear only N datagrams, messages or reads of a peer",
  },
  ...TRACE,
  ...RETRY,
  { names: ["--count"], value: "N", help: "Stop after N sends of rand, fixed or pfqoscli" },
  { names: ["--rsizemin"], value: "SIZE", help: "The smallest send of -i rand (default: 1)" },
  { names: ["--rsizemax"], value: "SIZE", help: "The largest send of -i rand (default: 1450)" },
  {
    names: ["--rvals"],
    value: "KIND",
    choices: [["binary", "b"], ["ascii", "a"]],
    help: "What rand and fixed send (default: binary)",
  },
], 1);

const ENDING = group("Ending", ["main"], [
  SILENCE,
  { names: ["--timeout-fails"], help: "Take the silence of -w for an error" },
  {
    names: ["-q", "--quit-after"],
    value: "T",
    common: true,
    help: "Leave T after the input ends, or when the peer does; -1 always waits",
  },
  { names: ["-N", "--shutdown"], help: "Half-close when the input ends, which is the default" },
  {
    names: ["--end-at-null"],
    help: "Let a listener take a null stdin for an input that has ended",
  },
  { names: ["--no-shutdown"], help: "Leave the write side open when the input ends" },
  { names: ["--eai", "--exit-after-input"], help: "Exit once all input has been delivered" },
  DRAIN,
], 1);

export const CONVERSE: CommandSpec = {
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
  ],
  roles: ["networked", "carrier", "dialler", "listener", "server"],
  groups: [CONNECTING, ROUTING, LOCAL, ENDING],
};
