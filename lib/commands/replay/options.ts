import { type CommandSpec, group } from "../../cli/spec.ts";

const OPTIONS = group("Replay", ["replay"], [
  {
    names: ["-l", "--listen"],
    value: "LISTEN",
    common: true,
    help: "Play the server, one conversation for each client, and exit after the last",
  },
  {
    names: ["-L", "--listen-many"],
    value: "LISTEN",
    common: true,
    help: "Play the server for good, starting again after the last conversation",
  },
  {
    names: ["--match"],
    common: true,
    help: "Answer each HTTP request with the reply recorded for it, in any order",
  },
  {
    names: ["--stream"],
    value: "N",
    repeatable: true,
    common: true,
    help: "Take only the conversation with this number in the list",
  },
  {
    names: ["--speed"],
    value: "X",
    common: true,
    help: "Divide the recorded pauses by X, or leave them out with max (default: 1)",
  },
  {
    names: ["--verify"],
    common: true,
    help: "Exit 1 if the peer sends a byte, or with --match a request, that was not recorded",
  },
  {
    names: ["-w", "--timeout"],
    value: "T",
    common: true,
    help: "Give up on a peer that keeps the replay waiting for T (default: 10s)",
  },
], 3);

export const REPLAY: CommandSpec = {
  name: "replay",
  usages: [[
    "replay [options] FILE [-l LISTEN | TARGET]",
    "list or play a capture's conversations",
  ]],
  examples: [
    ["netrex forward 8080 localhost:80 --record web.pcapng", "record a service"],
    ["netrex replay web.pcapng", "list the conversations"],
    ["netrex replay web.pcapng -l 8080", "stand in for the server"],
    ["netrex replay web.pcapng -L 8080 --match", "the same for HTTP requests in any order"],
    ["netrex replay web.pcapng -L 0 -- npm test", "do so for the tests, at NETREX_ADDRESS"],
    ["netrex replay web.pcapng localhost:80 --verify", "check that it still answers the same"],
  ],
  runsProgram: true,
  roles: ["networked", "carrier", "dialler", "listener", "server"],
  groups: [OPTIONS],
};
