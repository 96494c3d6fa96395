// The options of the commands that carry traffic.
import { group } from "../../../cli/spec.ts";
import { DIALECTS } from "../../../local/dialects/table.ts";

export const FAULTS = group("Faults", ["carrier"], [
  {
    names: ["--fault"],
    value: "FAULT",
    repeatable: true,
    common: ["forward", "proxy", "expose", "replay"],
    help:
      "[up:|down:]KIND=VALUE, as in delay=50ms..150ms, drop=0.1, dup=0.1, rate=1MB/s, slice=10, reset=10KB, close=5s, hang=5s, close-delay=1s, connect-delay=1s, refuse or status=503; add ,chance=0.3 ,skip=N or ,times=N for only some, and last ,match=REGEX to aim at requests",
  },
  { names: ["--seed"], value: "N", help: "Make faults and generated input repeatable" },
  {
    names: ["--sdmin", "--send-delay-min"],
    value: "MS",
    commands: ["main"],
    help: "The least delay on local input",
  },
  {
    names: ["--sdmax", "--send-delay-max"],
    value: "MS",
    commands: ["main"],
    help: "The most delay on local input",
  },
  {
    names: ["--sdrop", "--send-drop-chance"],
    value: "CHANCE",
    commands: ["main"],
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
], 2);

export const SWEEP = group("Sweep", ["forward", "up"], [
  {
    names: ["--sweep"],
    common: true,
    help: "Run -- COMMAND once for each of its requests under each fault, and list where it hangs",
  },
  {
    names: ["--sweep-timeout"],
    value: "T",
    help: "A run that takes longer has hung (default: 10s more than three clean runs)",
  },
  { names: ["--sweep-match"], value: "REGEX", help: "Sweep only the requests whose titles match" },
  { names: ["--junit"], value: "FILE", help: "Also write the sweep's results as JUnit XML" },
], 2);

export const RECORDING = group("Recording", ["carrier"], [
  {
    names: ["--record"],
    value: "FILE",
    common: ["forward", "proxy", "expose", "relay", "join"],
    help: "Write the traffic to a new file as pcapng",
  },
], 4);

export const STATUS = group("Status", ["networked", "up"], [
  { names: ["-v", "--verbose"], common: true, help: "Say more" },
  { names: ["--quiet"], help: "Print errors only" },
  { names: ["--json"], help: "Print status as one JSON object a line" },
  {
    names: ["--dialect"],
    commands: ["networked"],
    value: "TOOL",
    choices: Object.keys(DIALECTS).map((tool) => [tool]),
    help: "Word status lines, and name a command's variables, as this tool does",
  },
  {
    names: ["--log"],
    value: "FILE",
    commands: ["carrier", "up"],
    help: "Add status to this file instead of stderr",
  },
  { names: ["--stats"], commands: ["carrier"], help: "Print rates in and out, and totals at exit" },
  {
    names: ["--st", "--stats-time"],
    value: "MS",
    commands: ["carrier"],
    help: "The period of --stats and of pfqoscli (default: 1000)",
  },
  {
    names: ["-h"],
    commands: ["any"],
    help: "Show the common options",
  },
  {
    names: ["--help"],
    commands: ["any"],
    help: "Show every option",
  },
  { names: ["-V", "--version"], commands: ["any"], help: "Show the version" },
], 4);
