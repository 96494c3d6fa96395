import { group } from "../../../cli/spec.ts";

const CONTROLLED = ["forward", "expose", "proxy", "join", "replay", "relay", "up"];

export const CONTROL = group("Control", CONTROLLED, [
  {
    names: ["--control"],
    value: "ADDR",
    commands: [...CONTROLLED, "fault"],
    common: ["forward", "expose", "proxy", "relay", "up", "fault"],
    help: "The control port, for changing faults on open connections: PORT, HOST:PORT or unix:PATH",
  },
  {
    names: ["--control-token-file"],
    value: "FILE",
    commands: [...CONTROLLED, "fault"],
    help: "Read the control port's token from this file instead of NETREX_CONTROL_TOKEN",
  },
  { names: ["--control-open"], help: "Let the control port go beyond loopback with no token" },
  {
    names: ["--inspect"],
    common: ["forward", "expose", "up"],
    help: "Print a line for each request, and show the traffic on the control port's page",
  },
  { names: ["--show-secrets"], help: "Do not mask the credentials in inspected traffic" },
  {
    names: ["--config"],
    value: "FILE",
    commands: ["forward"],
    help: "Run the named forwards of this JSON file, which may be toxiproxy's",
  },
], 2);
