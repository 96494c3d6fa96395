import { type CommandSpec, group } from "../../cli/spec.ts";
import { USER } from "../common/options/connecting.ts";

export const BOTH_SIDES = group("Joining", ["join"], [
  { names: ["--one-way"], common: true, help: "Carry data from the first side to the second only" },
  { names: ["--one-way-back"], help: "Carry data from the second side to the first only" },
  {
    names: ["--linger"],
    value: "T",
    common: true,
    help: "Once one side has ended, close after T of silence from the other",
  },
  { names: ["--max-send"], value: "SIZE", help: "Cut a stream into datagrams of at most SIZE" },
  USER,
]);

export const ONE_SIDE = group("One side", ["join"], [
  {
    names: ["-k", "--keep-open"],
    common: true,
    help: "Serve client after client, or keep making connections, each with its own other side",
  },
  {
    names: ["--datagrams"],
    value: "HOW",
    choices: [["peers"], ["each"], ["merged"]],
    help: "What counts as one client of a datagram listener (default: peers)",
  },
  { names: ["--accept-timeout"], value: "T", help: "Stop listening once no client has come for T" },
  { names: ["--reuse-port"], help: "Share the port with other listeners that allow it" },
  { names: ["--retry"], value: "N", help: "Try to open it N more times, or forever" },
  {
    names: ["--interval"],
    value: "T",
    help: "The pause of --retry, or of -k on a target (default: 1s)",
  },
  { names: ["-C", "--crlf"], help: "Send it CRLF for each LF, and drop each CR that it sends" },
  { names: ["--no-shutdown"], help: "Do not tell it when the other side ends" },
  { names: ["--ignore-eof"], help: "Go on when it ends; a file is followed as it grows" },
  {
    names: ["--escape"],
    value: "BYTE",
    help: "End its input at this byte, such as 0x1d for Ctrl-]",
  },
  { names: ["--max-bytes"], value: "SIZE", help: "End its input after this many bytes" },
  { names: ["--end-at-empty"], help: "End its input at an empty datagram" },
  { names: ["--end-with-empty"], help: "Send it an empty datagram when the other side ends" },
  { names: ["--copy-to"], value: "FILE", help: "Append what it sends to this file as well" },
  { names: ["--append"], common: true, help: "Write after what a file holds" },
  {
    names: ["--open"],
    value: "LIST",
    help: "Open a file with create, truncate, append, exclusive or inherited, or as existing",
  },
  {
    names: ["--create-mode"],
    value: "MODE",
    help: "Like --mode, but a file or FIFO that is already there keeps its own",
  },
  {
    names: ["--write-to"],
    value: "FILE",
    help: "Write to this file, or to -, while reading the side",
  },
  {
    names: ["--write-to-next"],
    help: "The same for any side, which follows after a further --",
  },
  { names: ["--leave-file"], help: "Leave its socket file, FIFO or link in place at the end" },
  { names: ["--no-atime"], help: "Read a file without changing its access time" },
  { names: ["--baud"], value: "N", common: true, help: "The speed of a serial port" },
  {
    names: ["--stty"],
    value: "LIST",
    common: true,
    help: "Terminal settings in stty's words, as in raw,-echo,cs7,parenb; or keep",
  },
  { names: ["--pty"], common: true, help: "Give a command a terminal" },
  { names: ["--stderr"], help: "Send a command's stderr along with its stdout" },
  { names: ["--wait-open"], help: "Start when a program opens the pty, and end when it closes it" },
]);

export const JOIN: CommandSpec = {
  name: "join",
  usages: [
    ["join [options] SIDE SIDE", "join two sockets, files, devices or commands"],
    ["join SIDE [options] -- SIDE [options]", "the same, with options for each side"],
  ],
  examples: [
    ["netrex join --one-way listen:9000 file:saved.bin", "save what a client sends"],
    ["netrex join -k listen:9000 'exec:sort -u'", "run a program, with no shell, for each client"],
    ["netrex join -k listen:9000 'shell:top' --pty", "run a shell line on a terminal"],
    ["netrex join pty:ttyA pty:ttyB", "make two serial ports with a cable between them"],
    ["netrex join - serial:/dev/ttyUSB0 --baud 115200", "talk to a serial device"],
    ["netrex join --one-way fifo:queue localhost:9000", "send what is written to a FIFO"],
  ],
  roles: ["networked", "carrier", "dialler", "listener", "server"],
  groups: [BOTH_SIDES, ONE_SIDE],
  runsProgram: true,
  yieldsToHost: true,
};
