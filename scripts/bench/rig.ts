// The servers, forwarders and probes that the jobs are made of.
import { fileURLToPath } from "node:url";
import type { Process } from "../../tests/support/process.ts";
import type { Scope, Words } from "../../tests/support/scope.ts";
import { until } from "../../tests/support/wait.ts";
import type { Sample } from "./job.ts";
import { PlacedScope } from "./placement.ts";

export { cpuSeconds } from "./placement.ts";
export const { asLoad } = PlacedScope;

/** How long one sample of a rate lasts. */
export const SECONDS = 1;

export async function outputOf(process: Process): Promise<string> {
  const { code, stdout, stderr } = await process.exit();
  if (code !== 0) throw new Error(`${process.command} failed: ${stderr}${stdout}`);
  return stdout;
}

/** Runs `work` with servers of its own, and ends them afterwards. */
export async function afresh<T>(work: (t: Scope) => Promise<T>): Promise<T> {
  const scope = new PlacedScope();
  try {
    return await work(scope);
  } finally {
    await scope.dispose();
  }
}

const LOAD = fileURLToPath(new URL("../../.cache/load", import.meta.url));

export async function buildLoadGenerator(): Promise<void> {
  const source = fileURLToPath(new URL("load.c", import.meta.url));
  Deno.mkdirSync(LOAD.replace(/load$/, ""), { recursive: true });
  await afresh((t) => outputOf(t.spawn(["cc", "-O2", "-o", LOAD, source])));
}

export function startLoad(t: Scope, ...args: (string | number)[]): Process {
  return t.spawn([LOAD, ...args]);
}

export async function load(t: Scope, ...args: (string | number)[]): Promise<number[]> {
  return (await outputOf(startLoad(t, ...args))).trim().split(" ").map(Number);
}

export async function firstNumber(process: Process): Promise<number> {
  return Number((await process.prints(/^(.+)\n/))[1]);
}

export function echoServer(t: Scope, transport: "tcp" | "udp"): Promise<number> {
  return firstNumber(startLoad(t, `${transport}-echo`));
}

/** A program on a port, and the process whose cost is being measured. */
export interface Listening {
  readonly port: number;
  readonly process?: Process;
}

export async function onFreePort(t: Scope, start: (port: number) => Process): Promise<Listening> {
  const port = t.freePort();
  const process = start(port);
  await until(`port ${port} is listening`, async () => {
    // An older build refuses a line that it does not know.
    if (process.status?.code) throw new Error(`${process.command} failed: ${process.stderr}`);
    const args = ["-Hlntu", `sport = :${port}`];
    return (await new Deno.Command("ss", { args }).output()).stdout.length > 0;
  });
  return { port, process };
}

/** netrex without status lines, as its peers are. */
export function netrex(t: Scope, args: (port: number) => string): Promise<Listening> {
  return onFreePort(t, (port) => t.netrex(`${args(port)} --quiet`));
}

export function program(t: Scope, argv: (port: number) => Words): Promise<Listening> {
  return onFreePort(t, (port) => t.spawn(argv(port)));
}

/** Puts something in front of a port. */
export type Forwarder = (t: Scope, target: number) => Promise<Listening>;

export const direct: Forwarder = (_, port) => Promise.resolve({ port });

export const netrexForward = (flags = ""): Forwarder => (t, target) =>
  netrex(t, (port) => `forward 127.0.0.1:${port} 127.0.0.1:${target} ${flags}`);

/** Without the accelerator, as on macOS and Windows. */
export const portableForward: Forwarder = (t, target) =>
  onFreePort(
    t,
    (port) =>
      t.netrex(`forward 127.0.0.1:${port} 127.0.0.1:${target} --quiet`, {
        env: { NETREX_PORTABLE: "1" },
      }),
  );

export const socat: Forwarder = (t, target) =>
  program(t, (port) => `socat TCP-LISTEN:${port},bind=127.0.0.1,fork TCP:127.0.0.1:${target}`);

/** With more words for its `bind` and `server` lines. */
export const haproxyWith = ({ bind = "", server = "" }): Forwarder => (t, target) =>
  program(t, (port) => {
    const config = `global
      nbthread 1
    defaults
      mode tcp
      option splice-request
      option splice-response
      timeout connect 5s
      timeout client 5m
      timeout server 5m
    listen bench
      bind 127.0.0.1:${port} ${bind}
      server target 127.0.0.1:${target} ${server}\n`;
    return ["haproxy", "-f", t.file(`haproxy-${port}.cfg`, config)];
  });

export const haproxy = haproxyWith({});

/** Adds to a sample the contender's CPU seconds for each of the `units` of work in it. */
export async function withCpu(
  t: Scope,
  measure: () => Promise<{ sample: Sample; units: number }>,
): Promise<Sample> {
  const before = PlacedScope.cpuSeconds(t);
  const { sample, units } = await measure();
  return [...sample, (PlacedScope.cpuSeconds(t) - before) / units];
}

export async function secondsFor(work: () => Promise<unknown>): Promise<number> {
  const started = performance.now();
  await work();
  return (performance.now() - started) / 1000;
}
