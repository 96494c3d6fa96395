// What one command line asks of the engine, checked in full, with nothing open yet.
import { sleep } from "../base/time.ts";
import type { RouteSpec } from "./route.ts";
import type { ForwardMaker, RouteTable } from "./route_table.ts";
import type { Runtime, RuntimeSettings } from "./runtime.ts";

export interface Plan {
  readonly settings: RuntimeSettings;
  readonly routes: readonly RouteSpec[];
  /** Whether the accelerator can carry all its traffic, and so may have the main thread. */
  readonly isPlain: boolean;
  /** Whether it reads stdin, which only one plan of a process can. */
  readonly readsStdin?: boolean;
  /** Set if the control port may add forwards. */
  readonly describeForward?: ForwardMaker["describe"];
  /** Opens what it has beside its routes, such as the port at which a relay is asked for new ones. */
  start?(runtime: Runtime, table: RouteTable): Promise<void>;
}

/** Opens all that a plan begins with. To be called from `runtime.run`. */
export async function openPlan(plan: Plan, runtime: Runtime, table: RouteTable): Promise<void> {
  const { reporter, settings: { seed, trace } } = runtime;
  if (plan.describeForward || plan.routes.some(({ faults }) => faults.length > 0)) {
    reporter.detail("seed", `Faults follow --seed ${seed}`, { seed });
  }
  runtime.atEnd(() => table.of(runtime).forEach(({ faults }) => faults.set.warnOfUnused()));
  if (trace) runtime.clientStages = [(await import("../local/trace.ts")).tracer(trace, "><")];
  if (plan.describeForward && !runtime.name) {
    table.maker = { runtime, describe: plan.describeForward };
    runtime.own(sleep(Infinity, runtime.stopping));
  }
  for (const spec of plan.routes) await table.add(runtime, spec);
  await plan.start?.(runtime, table);
}
