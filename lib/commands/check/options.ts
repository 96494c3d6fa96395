import { type CommandSpec, group } from "../../cli/spec.ts";

const TARGETS = group("Targets", ["check"], [
  {
    names: ["--from"],
    value: "FILE",
    repeatable: true,
    common: true,
    help: "Read targets from a file or env:NAME, one a line with its own flags",
  },
  {
    names: ["--unix-socket"],
    value: "PATH",
    help: "Send HTTP or gRPC requests to this socket file",
  },
]);

const WAITING = group("Waiting", ["check"], [
  {
    names: ["--start"],
    value: "COMMAND",
    repeatable: true,
    common: true,
    help: "Start this server first, and stop it at the end",
  },
  {
    names: ["--wait"],
    value: "T",
    common: true,
    help: "Keep trying for T, or forever (default: one try, or 1m with --start)",
  },
  { names: ["--delay"], value: "T", help: "Let T pass before the first try and the --wait" },
  {
    names: ["--interval"],
    value: "T",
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
    help: "The reply, body, rows, file or a name's address must match this",
  },
  {
    names: ["--expect-json"],
    value: "PATH=VALUE",
    repeatable: true,
    common: true,
    help: "The JSON body must have this, as in parts.0.status=UP",
  },
  {
    names: ["--expect-header"],
    value: "'NAME: REGEX'",
    repeatable: true,
    help: "The response must have a header that matches",
  },
  {
    names: ["--query"],
    value: "SQL",
    common: true,
    help: "Log in to PostgreSQL or MySQL; this statement must succeed, read-only",
  },
  {
    names: ["--require-login"],
    common: true,
    help: "The target's login must work, and its database must exist",
  },
  {
    names: ["--follow"],
    common: true,
    help: "Follow up to 20 HTTP redirects, and judge the last response",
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
    help: "The target must then go on passing for T",
  },
  {
    names: ["--cert-days"],
    value: "N",
    common: true,
    help: "The certificate must be valid for N more days",
  },
  { names: ["--max-latency"], value: "T", help: "A try slower than T fails" },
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
  {
    names: ["--explain"],
    common: true,
    help: "Show each stage with its time, and a failure's likely cause and cure",
  },
  { names: ["--junit"], value: "FILE", common: true, help: "Also write the results as JUnit XML" },
  { names: ["--fail-status"], value: "N", help: "The exit status of a failed check (default: 1)" },
  { names: ["--run-anyway"], help: "Run the COMMAND even if the check failed" },
]);

export const CHECK: CommandSpec = {
  name: "check",
  usages: [["check [options] TARGET... [-- COMMAND]", "wait for services and assert on them"]],
  examples: [
    ["netrex check --wait 30s localhost:8080", "wait for a port"],
    ["netrex check --wait 1m postgres://db redis://cache -- app", "run app once both take clients"],
    ["netrex check --start 'npm start' 3000 -- npm test", "start, wait, test and stop"],
    ["netrex check http://localhost/health --expect ok", "assert on a status and a body"],
    ["netrex check tls://localhost:443 --cert-days 14", "catch a certificate before it expires"],
    ["netrex check h2c://localhost:50051 --count 100", "ping, with loss and percentiles"],
    ["netrex check udp://localhost:7 --send hi", "also file:, mysql://, grpc://, amqp:// and more"],
  ],
  roles: ["networked", "dialler"],
  groups: [TARGETS, WAITING, ASSERTING, MEASURING],
  runsProgram: true,
};
