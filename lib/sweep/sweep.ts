// The sweep: runs a command cleanly, and then once for each kind of request under each fault.
import { Failure } from "../base/errors.ts";
import type { Reporter } from "../base/reporter.ts";
import { formatDuration } from "../base/text.ts";
import type { Route } from "../engine/route.ts";
import { parseFault } from "../stages/fault.ts";
import { type Command, type CommandRun, runCommand } from "./command.ts";
import { MAX_KINDS, type RequestKind, Requests } from "./requests.ts";

export interface SweepSettings {
  readonly command: Command;
  /** For each run. Without it, the clean run's time sets the limit of the others. */
  readonly timeout?: number;
  /** Only the requests whose titles match are swept. */
  readonly match?: RegExp;
  readonly reporter: Reporter;
  /** Ends the run in progress, and leaves out the rest. */
  readonly signal: AbortSignal;
}

/** Worst first. `not reached` means that the request did not come in that run. */
export const OUTCOMES = ["hung", "sent twice", "failed", "not reached", "recovered"] as const;
export type Outcome = typeof OUTCOMES[number];

export interface Trial {
  readonly route: Route;
  readonly kind: RequestKind;
  /** In a word or two, as in `reply lost`. */
  readonly name: string;
  /** What `--fault` takes. */
  readonly fault: string;
}

export interface TrialResult extends Trial, CommandRun {
  readonly outcome: Outcome;
}

export interface SweepResult {
  readonly clean: CommandRun;
  /** How many trials there were to be. */
  readonly planned: number;
  readonly trials: readonly TrialResult[];
}

const CLEAN_TIMEOUT_MS = 600_000;
/** Leaves room for the app's own time-outs and retries. */
const defaultTimeout = (clean: number) => Math.ceil((10_000 + 3 * clean) / 1000) * 1000;

const REPLY_LOST = "reply lost";

function faultsFor({ first, isDatagram }: RequestKind): Record<string, string> {
  if (isDatagram) return { "request lost": "drop=1", [REPLY_LOST]: "down:drop=1" };
  return {
    ...{ "reset before": "reset", [REPLY_LOST]: "down:reset", "hang": "hang" },
    ...first.protocol === "HTTP" ? { "status 503": "status=503" } : {},
  };
}

function trialsFor(route: Route, kind: RequestKind): Trial[] {
  const aim = `${kind.skip > 0 ? `skip=${kind.skip},` : ""}times=1,match=${kind.folded.pattern}`;
  return Object.entries(faultsFor(kind))
    .map(([name, fault]) => ({ route, kind, name, fault: `${fault},${aim}` }));
}

/** An app may send a write several times by design, so the clean run is the measure. */
function wasSentTwice({ name, kind: clean }: Trial, seen: RequestKind | undefined): boolean {
  if (name !== REPLY_LOST || !seen?.isDurable) return false;
  return seen.copies > clean.copies || seen.count > clean.count;
}

const counted = (count: number, noun: string) => `${count} ${noun}${count === 1 ? "" : "s"}`;

class Sweep {
  constructor(readonly routes: readonly Route[], readonly settings: SweepSettings) {}

  async run(): Promise<SweepResult> {
    const { routes, settings: { reporter, signal, timeout } } = this;
    reporter.event("sweep-clean", "Running the command once with no fault");
    const logs = routes.map(({ faults }) => faults.set.log = new Requests(() => true));
    const clean = await this.#runCommand(timeout ?? CLEAN_TIMEOUT_MS);
    if (clean.status !== 0) return { clean, planned: 0, trials: [] };
    logs.forEach((log) => log.settle());
    const planned = this.#plan(logs);
    const limit = timeout ?? defaultTimeout(clean.milliseconds);
    const requests = new Set(planned.map(({ kind }) => kind)).size;
    reporter.event(
      "sweep-plan",
      `The clean run took ${formatDuration(clean.milliseconds)}. There will be ` +
        `${counted(planned.length, "run")} for ${counted(requests, "distinct request")}, ` +
        `each of at most ${formatDuration(limit)}`,
      { runs: planned.length, requests, timeout: limit },
    );
    const trials: TrialResult[] = [];
    for (const trial of planned) {
      const step = `[${trials.length + 1}/${planned.length}] ${trial.name}: ${titleOf(trial)}`;
      reporter.live(step);
      const result = await this.#try(trial, limit);
      reporter.live(undefined);
      if (signal.aborted) break;
      const { outcome } = result;
      const run = trials.push(result);
      reporter.event("sweep-run", `${step}: ${outcome}`, { run, runs: planned.length, outcome });
    }
    return { clean, planned: planned.length, trials };
  }

  #plan(logs: readonly Requests[]): Trial[] {
    const { match, reporter } = this.settings;
    const all = logs.flatMap(({ kinds }, at) =>
      [...kinds.values()].flatMap((kind) => trialsFor(this.routes[at], kind))
    );
    if (all.length === 0) {
      throw new Failure("the command sent no request through netrex; point it at the route's port");
    }
    if (logs.some(({ isFull }) => isFull)) {
      reporter.warn(`only the first ${MAX_KINDS} distinct requests of a route are swept`);
    }
    const chosen = all.filter(({ kind: { first, folded } }) =>
      !match || match.test(first.title) || match.test(folded.title)
    );
    if (chosen.length > 0) return chosen;
    throw new Failure(`--sweep-match fits no request; the first was ${titleOf(all[0])}`);
  }

  async #try(trial: Trial, limit: number): Promise<TrialResult> {
    const { route: { faults: { set: faults } }, kind: { folded: { title } } } = trial;
    const log = faults.log = new Requests((folded) => folded.title === title);
    const placed = faults.add(parseFault(trial.fault, "--sweep"));
    const run = await this.#runCommand(limit);
    // Only now that its connections are cut, or what it was holding would reach the server.
    faults.remove(placed);
    log.settle();
    const outcome = run.status === undefined
      ? "hung"
      : placed.strikes === 0
      ? "not reached"
      : wasSentTwice(trial, log.kinds.get(title))
      ? "sent twice"
      : run.status === 0
      ? "recovered"
      : "failed";
    return { ...trial, ...run, outcome };
  }

  /** A connection that is left open could hold a lock that the next run needs. */
  async #runCommand(timeout: number): Promise<CommandRun> {
    const { command, signal } = this.settings;
    const run = await runCommand(command, timeout, signal);
    for (const { connections, faults } of this.routes) {
      for (const each of connections.byId.values()) connections.cut(each, "its run is over");
      faults.set.log = undefined;
    }
    return run;
  }
}

const MAX_SHOWN_TITLE = 60;

export function titleOf({ kind: { folded: { title } } }: Trial): string {
  return title.length > MAX_SHOWN_TITLE ? `${title.slice(0, MAX_SHOWN_TITLE - 3)}...` : title;
}

export function sweep(
  routes: readonly Route[],
  settings: SweepSettings,
): Promise<SweepResult> {
  return new Sweep(routes, settings).run();
}
