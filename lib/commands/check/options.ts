import { type CommandSpec, group } from "../../cli/spec.ts";

const WAITING = group("Waiting", ["check"], [
  { names: ["--wait"], value: "T", common: true, help: "Keep trying for T (default: one try)" },
  {
    names: ["--interval"],
    value: "T",
    common: true,
    help: "Start a try every T (default: 100ms with --wait, no pause with --count)",
  },
  {
    names: ["-w", "--timeout"],
    value: "T",
    common: true,
    help: "Give up one try after T (default: 5s)",
  },
  { names: ["--closed"], common: true, help: "Pass when the target is down" },
  { names: ["--any"], common: true, help: "Pass as soon as one target passes" },
]);

const ASSERTING = group("Asserting", ["check"], [
  {
    names: ["--send"],
    value: "TEXT",
    common: true,
    help: "Send this as data, a message or a request body; takes \\r, \\n and \\xNN",
  },
  {
    names: ["--expect"],
    value: "REGEX",
    common: true,
    help: "The reply, message, body or a name's address must match this",
  },
  {
    names: ["--status"],
    value: "CODES",
    common: true,
    help: "The HTTP statuses that pass, such as 200,204 or 2xx (default: 200-399)",
  },
  {
    names: ["--method"],
    value: "METHOD",
    help: "The HTTP method (default: GET, or POST with --send)",
  },
  {
    names: ["--stable"],
    value: "T",
    common: true,
    help: "The connection must then stay open for T",
  },
  {
    names: ["--cert-days"],
    value: "N",
    common: true,
    help: "The certificate must be valid for N more days",
  },
  { names: ["--max-latency"], value: "T", common: true, help: "A try slower than T fails" },
]);

const MEASURING = group("Repeating and reporting", ["check"], [
  {
    names: ["--count"],
    value: "N",
    common: true,
    help: "Try each target N times, and report loss and percentiles",
  },
  { names: ["--concurrency"], value: "N", help: "With --count, run N tries at once (default: 1)" },
  {
    names: ["--max-loss"],
    value: "PERCENT",
    help: "With --count, the share of tries that may fail (default: 0)",
  },
  { names: ["--junit"], value: "FILE", common: true, help: "Also write the results as JUnit XML" },
]);

export const CHECK: CommandSpec = {
  name: "check",
  usages: [["check [options] TARGET... [-- COMMAND]", "wait for services and assert on them"]],
  examples: [
    ["netrex check --wait 30s localhost:8080", "wait for a port"],
    ["netrex check --wait 1m postgres://db redis://cache -- app", "run app once both take clients"],
    ["netrex check http://localhost/health --expect ok", "assert on a status and a body"],
    ["netrex check tls://localhost:443 --cert-days 14", "catch a certificate before it expires"],
    ["netrex check h2c://localhost:50051 --count 100", "ping, with loss and percentiles"],
    ["netrex check udp://localhost:7 --send hi", "also unix:, ws://, dns://, h2:// and mysql://"],
  ],
  roles: ["networked", "dialler"],
  groups: [WAITING, ASSERTING, MEASURING],
  runsProgram: true,
};
