import { group } from "../../../cli/spec.ts";

export const CONTROL = group("Control", ["forward", "expose"], [
  {
    names: ["--control"],
    value: "ADDR",
    commands: ["forward", "expose", "fault"],
    common: true,
    help: "The control port, for changing faults on open connections: PORT, HOST:PORT or unix:PATH",
  },
  {
    names: ["--control-token-file"],
    value: "FILE",
    commands: ["forward", "expose", "fault"],
    help: "Read the control port's token from this file instead of NETREX_CONTROL_TOKEN",
  },
  { names: ["--control-open"], help: "Let the control port go beyond loopback with no token" },
  {
    names: ["--config"],
    value: "FILE",
    commands: ["forward"],
    help: "Run the named forwards of this JSON file, which may be toxiproxy's",
  },
], 2);
