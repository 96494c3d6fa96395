// `-- COMMAND` beside the routes: it is told where they are, and they last as long as it does.
import { formatSocketAddress } from "../../../base/endpoint.ts";
import { isWildcard } from "../../../base/ip.ts";
import type { Reporter } from "../../../base/reporter.ts";
import { after } from "../../../base/time.ts";
import { DEFAULT_NAME, type RouteTable } from "../../../engine/route_table.ts";
import { WINDOWS } from "../../../os/platform.ts";
import { hasTerminal } from "../../../os/process.ts";
import { relaysOf } from "../../../relay/overview.ts";
import type { StopSignal } from "./signals.ts";
import { cannotRun } from "./cannot_run.ts";

/** How long a command gets to leave when its routes have broken. */
const TERMINATE_MS = 5_000;

/** `NETREX_DB` for the route `db`. */
export function variablePrefix(routeName: string): string {
  if (routeName === DEFAULT_NAME) return "NETREX";
  return `NETREX_${routeName.toUpperCase().replace(/[^A-Z\d]/g, "_")}`;
}

/** Where each route and each relay can be reached from this host. */
export function variablesOf(table: RouteTable): Record<string, string> {
  const variables: Record<string, string> = {};
  const relays = relaysOf(table).map(({ name = DEFAULT_NAME, bound }) => ({
    name,
    source: { bound, address: "" },
  }));
  const routes = table.byName.values().map(({ name, ends: { source } }) => ({ name, source }));
  for (const { name, source } of [...relays, ...routes]) {
    const [prefix, [bound]] = [variablePrefix(name), source.bound];
    if (!bound) continue;
    const { host, port } = bound;
    if (port === undefined) {
      variables[`${prefix}_ADDRESS`] = /^[/@\\]/.test(host) ? host : `${Deno.cwd()}/${host}`;
      continue;
    }
    const isIpv6Only = host === "::" && source.address.includes("[::]");
    const reachable = !isWildcard(host) ? host : isIpv6Only ? "::1" : "127.0.0.1";
    variables[`${prefix}_PORT`] = String(port);
    variables[`${prefix}_ADDRESS`] = formatSocketAddress({ host: reachable, port });
    if (/^https?:/.test(source.address)) variables[`${prefix}_URL`] = source.address;
  }
  return variables;
}

export class Beside {
  isRunning = false;
  readonly #status: Promise<number>;
  #child?: Deno.ChildProcess;
  #signals = 0;

  /** Starts it, with this process's stdio and in its group, so that it can use the terminal. */
  constructor(
    argv: readonly string[],
    table: RouteTable,
    variables: Record<string, string>,
    cwd?: string,
  ) {
    this.#status = this.#run(argv, { ...variables, ...variablesOf(table) }, table.reporter, cwd);
  }

  async #run(
    argv: readonly string[],
    env: Record<string, string>,
    reporter: Reporter,
    cwd?: string,
  ): Promise<number> {
    this.isRunning = true;
    try {
      // Its output follows the lines that say where the routes are.
      await reporter.flush();
      const [program, ...args] = argv;
      this.#child = new Deno.Command(program, { args, env, cwd }).spawn();
      return (await this.#child.status).code;
    } catch (error) {
      return cannotRun(argv, error, reporter);
    } finally {
      this.isRunning = false;
    }
  }

  /** The first signal is the command's to handle. A second one kills it, unless it is a key's. */
  pass(signal: StopSignal): void {
    // A terminal has sent these to the command already, and at a prompt they are routine.
    const isFromKeys = WINDOWS || (/^SIG(INT|QUIT)$/.test(signal) && hasTerminal());
    if (!isFromKeys) this.#kill(this.#signals++ > 0 ? "SIGKILL" : signal);
  }

  /** Its exit status. If `routes` rejects first, the command is ended, and so does this. */
  async outlast(routes: Promise<void>): Promise<number> {
    try {
      return await Promise.race([this.#status, routes.then(() => this.#status)]);
    } catch (error) {
      this.#kill("SIGTERM");
      const cancel = after(TERMINATE_MS, () => this.#kill("SIGKILL"));
      await this.#status;
      cancel();
      throw error;
    }
  }

  #kill(signal: Deno.Signal): void {
    try {
      this.#child?.kill(signal);
    } catch { /* It has just ended. */ }
  }
}
