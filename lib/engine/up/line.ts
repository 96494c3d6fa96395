// One line of a file, kept running: a runtime that is made anew each time that it fails.
import { causeOf, Failure } from "../../base/errors.ts";
import { redial } from "../../base/redial.ts";
import { Backoff } from "../../base/time.ts";
import { openPlan, type Plan } from "../plan.ts";
import type { RouteTable } from "../route_table.ts";
import { Runtime } from "../runtime.ts";
import { KeptPorts } from "./kept_ports.ts";
import { untilPortsAreFree } from "../route.ts";

export interface LineSpec {
  readonly name: string;
  /** Two lines with the same name and text are the same line. */
  readonly text: string;
  /** Its first plan, which has been checked. */
  readonly plan: Plan;
  /** A plan is run once, so each retry needs a new one. */
  replan(): Promise<Plan>;
  /** Says where it is in front of an error. */
  locate(error: unknown): Error;
}

const [FIRST_PAUSE_MS, LONGEST_PAUSE_MS] = [250, 5_000];

export class Line {
  hasStarted = false;
  /** Whether it has been ready at any time, or is over. */
  isReady = false;
  /** Whether any of its runs has ended as failed, which one that is broken off has not. */
  hasFailed = false;
  runtime?: Runtime;
  readonly #ready = Promise.withResolvers<void>();
  readonly #stopping = new AbortController();
  /** Those of its latest run, or else of the line that it replaces. */
  #ports?: KeptPorts;

  constructor(readonly spec: LineSpec, readonly table: RouteTable, predecessor?: Line) {
    this.#ports = predecessor && predecessor.#ports;
  }

  /** Resolves once it is ready, or over. */
  get ready(): Promise<void> {
    return this.#ready.promise;
  }

  /**
   * Resolves when it is over, and rejects only if it gives up. `mayGiveUp` is asked at each failure
   * before it has been ready.
   */
  async start(mayGiveUp: () => boolean): Promise<void> {
    this.hasStarted = true;
    const [{ spec, table }, { signal }] = [this, this.#stopping];
    const backoff = new Backoff(FIRST_PAUSE_MS, LONGEST_PAUSE_MS);
    const plans = [spec.plan];
    const attempt = async () => await this.#run(plans.pop() ?? await spec.replan(), backoff);
    const onFailure = (error: unknown, isNews: boolean) => {
      if (!this.isReady && mayGiveUp()) throw spec.locate(error);
      if (isNews) {
        table.reporter.error(`${spec.name}: ${causeOf(error)}; will try again`, {
          route: spec.name,
        });
      }
    };
    await redial(attempt, { signal, onFailure, pause: () => backoff.wait(signal) });
    this.#noteReady();
  }

  #noteReady(): void {
    this.isReady = true;
    this.#ready.resolve();
  }

  async #run(plan: Plan, backoff: Backoff): Promise<void> {
    await untilPortsAreFree();
    if (this.#stopping.signal.aborted) return;
    this.#forgetRoutes();
    this.#ports = new KeptPorts(this.#ports);
    const runtime = this.runtime = new Runtime(plan.settings, this.spec.name, this.#ports);
    runtime.untilReady().then(() => this.#noteReady());
    const began = performance.now();
    try {
      await runtime.run(() => openPlan(plan, runtime, this.table));
    } finally {
      if (performance.now() - began > LONGEST_PAUSE_MS) backoff.reset();
    }
    this.hasFailed ||= runtime.failed;
    if (runtime.failed) throw new Failure("it failed");
  }

  /** It is not started again. */
  stop(how: "drain" | "interrupt"): void {
    this.#stopping.abort();
    this.runtime?.[how]();
    this.#noteReady();
  }

  /** Drains it, and gives up its routes' names at once. */
  withdraw(): void {
    this.stop("drain");
    this.#forgetRoutes();
  }

  #forgetRoutes(): void {
    for (const route of this.runtime ? this.table.of(this.runtime) : []) this.table.remove(route);
  }
}
