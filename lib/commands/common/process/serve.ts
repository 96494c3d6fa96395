// From a plan to an exit status. Of all that serves clients, only this knows of signals.
import { failedTo } from "../../../base/errors.ts";
import type { Reporter } from "../../../base/reporter.ts";
import type { Flags } from "../../../cli/flags.ts";
import type { ControlSettings } from "../../../control/settings.ts";
import { openPlan, type Plan } from "../../../engine/plan.ts";
import { RouteTable } from "../../../engine/route_table.ts";
import { Runtime } from "../../../engine/runtime.ts";
import { dialectOf } from "../../../local/status.ts";
import { becomeUser } from "../../../os/accounts.ts";
import { accelerator } from "../../../net/accelerator/accelerator.ts";
import { exitStatusFor, onStopSignals, type StopSignal } from "./signals.ts";
import type { SweepPlan } from "../../../sweep/run.ts";
import type { Command, Planner } from "../command.ts";
import { planControl, planInspect, TOKEN_VARIABLE } from "../control_plan.ts";
import { planSweep } from "../fault_plan.ts";
import type { Beside } from "./beside.ts";
import { splitCommand } from "./trailing.ts";

/** A runtime, or the runtimes of a file. */
export interface Stoppable {
  readonly failed: boolean;
  readonly wasCutShort: boolean;
  readonly lostData: boolean;
  untilReady(): Promise<void>;
  drain(): void;
  interrupt(): void;
}

/** What the flags ask of the process, beside its routes. */
export interface ProcessPlan {
  readonly control?: ControlSettings;
  /** `--inspect` */
  readonly inspect?: { readonly showsSecrets: boolean };
  /** `-- COMMAND` */
  readonly command?: readonly string[];
  /** Set if the command is to be run many times, under faults. */
  readonly sweep?: SweepPlan;
  /** Where the command runs, if not in the present folder. */
  readonly folder?: string;
}

/** One process's routes, with its control port and its command. */
export class Serving {
  readonly table: RouteTable;
  /** What tells the command of the control port. */
  readonly #variables: Record<string, string> = {};

  constructor(readonly plan: ProcessPlan, readonly reporter: Reporter) {
    this.table = new RouteTable(reporter, Boolean(plan.control ?? plan.inspect));
  }

  async openControl(): Promise<void> {
    const { control } = this.plan;
    if (!control) return;
    const { serveControl } = await import("../../../control/server.ts");
    this.#variables.NETREX_CONTROL = await serveControl(this.table, control);
    if (control.token) this.#variables[TOKEN_VARIABLE] = control.token;
  }

  /** Calls `run`, stops `routes` at a signal or when the command is over, and gives the exit status. */
  async supervise(routes: Stoppable, run: () => Promise<void>): Promise<number> {
    const { command, folder, sweep, inspect, control } = this.plan;
    if (inspect) {
      const { inspectAll } = await import("../../../control/inspect/inspector.ts");
      inspectAll(this.table, { ...inspect, keeps: control !== undefined });
    }
    if (sweep) return await this.#sweep(routes, run);
    let signal: StopSignal | undefined;
    let beside: Beside | undefined;
    onStopSignals((name) => {
      // The command may need its routes in order to stop cleanly.
      if (beside?.isRunning) return beside.pass(name);
      if (name === "SIGTERM" && !signal) routes.drain();
      else routes.interrupt();
      signal ??= name;
    });
    const Beside = command && (await import("./beside.ts")).Beside;
    const running = run();
    if (Beside) {
      await Promise.race([routes.untilReady(), running]);
      if (!signal) {
        beside = new Beside(command, this.table, this.#variables, folder);
        const status = await beside.outlast(running);
        routes.drain();
        await running;
        // One that is only held open, as a fault may do on purpose, does not fail the command.
        if (routes.lostData) {
          this.reporter.error(
            "cut off data that was still under way after the command; see --drain",
          );
        } else if (routes.wasCutShort) {
          this.reporter.warn("cut off connections that outlasted the command; see --drain");
        }
        return status || Number(routes.failed || routes.lostData);
      }
    }
    await running;
    const diesOfIt = signal && (command || dialectOf(this.reporter)?.diesOfSignals);
    // Ctrl-C at a raw terminal comes as a key, and not as a signal.
    return diesOfIt || routes.wasCutShort
      ? exitStatusFor(signal ?? "SIGINT")
      : Number(routes.failed);
  }

  async #sweep(routes: Stoppable, run: () => Promise<void>): Promise<number> {
    const [{ SweepRun }, { variablesOf }] = [
      await import("../../../sweep/run.ts"),
      await import("./beside.ts"),
    ];
    const sweep = new SweepRun(this.plan.sweep!);
    let signal: StopSignal | undefined;
    onStopSignals((name) => {
      signal ??= name;
      sweep.interrupt();
      routes.interrupt();
    });
    const running = run();
    running.catch(() => sweep.interrupt());
    await Promise.race([routes.untilReady(), running]);
    const command = {
      argv: this.plan.command!,
      variables: { ...this.#variables, ...variablesOf(this.table) },
      folder: this.plan.folder,
    };
    const status = signal
      ? 0
      : await sweep.run(this.table, command).finally(() => routes.interrupt());
    await running;
    return signal ? exitStatusFor(signal) : status;
  }
}

/** Runs one plan until it is over. */
export function serve(plan: Plan, process: ProcessPlan = {}): Promise<number> {
  const { reporter, user } = plan.settings;
  if (plan.isPlain) accelerator?.takeMainThread();
  const [runtime, serving] = [new Runtime(plan.settings), new Serving(process, reporter)];
  return serving.supervise(runtime, () =>
    runtime.run(async () => {
      await openPlan(plan, runtime, serving.table);
      // Last, so that whoever waits for this port finds the others open.
      await serving.openControl();
      try {
        if (user) becomeUser(user);
      } catch (error) {
        throw failedTo(`become ${user!.name}`, error);
      }
    }));
}

/**
 * The command that runs what `planner` describes. With `readOperands` it takes `-- COMMAND`, which
 * `splitCommand` tells from `-- ADDRESS`.
 */
export function serving(planner: Planner, readOperands?: (flags: Flags) => unknown): Command {
  return async (given, reporter) => {
    const [flags, command] = readOperands ? splitCommand(given, readOperands) : [given];
    const control = planControl(flags, command !== undefined);
    const sweep = planSweep(flags, command);
    const inspect = planInspect(flags);
    return await serve(await planner(flags, reporter), { control, inspect, command, sweep });
  };
}
