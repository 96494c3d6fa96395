import { type CommandSpec, group } from "../../cli/spec.ts";

export const FORWARD: CommandSpec = {
  name: "forward",
  usages: [["forward [options] LISTEN TARGET...", "a new connection to TARGET for each client"], [
    "forward [options] ... -- COMMAND",
    "the same, for as long as COMMAND runs",
  ], [
    "forward [options] --control ADDR",
    "forwards and faults that change while it runs",
  ]],
  examples: [
    ["netrex forward 8080 localhost:80", "forward a loopback port"],
    ["netrex forward udp://5353 udp://localhost:53", "the same for UDP"],
    ["netrex forward 2375 unix:/run/app.sock", "reach a Unix socket over TCP"],
    ["netrex forward 5433 localhost:5432 --fault delay=100ms", "make a service slow"],
    ["netrex forward 5433 localhost:5432 --control 8474", "change faults from a shell or a page"],
    ["netrex forward 0 localhost:5432 -- npm test", "give the tests a free port, as NETREX_PORT"],
    ["netrex forward 5432 db:5432 --via far.example", "reach a service on a relay's side"],
  ],
  runsProgram: true,
  roles: ["networked", "carrier", "dialler", "listener", "server"],
  groups: [
    group("Web apps", ["forward"], [{
      names: ["--host-header"],
      value: "HOST",
      help: "Give each request this Host; rewrite stands for the target's own",
    }], 1),
    group("Workers", ["forward"], [{
      names: ["--workers"],
      value: "N",
      help: "Carry the traffic in N processes that share the port, to use N cores (Linux)",
    }], 1),
  ],
};
