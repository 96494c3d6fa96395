// `--start`: a check that starts its own servers, and fails if one of them dies.
import { atExit } from "../../../base/cleanup.ts";
import { Failure } from "../../../base/errors.ts";
import { onAbort } from "../../../base/time.ts";
import type { Check } from "../../../check/model.ts";
import type { Result } from "../../../check/report/result.ts";
import { runChecks } from "../../../check/runner.ts";
import type { StartingPlan } from "../plan.ts";
import { Server } from "./server.ts";

type Watch = Parameters<typeof runChecks>[1];

/** A failure for each target that some other server answers, where a start would not be waited for. */
async function findStale(plan: StartingPlan, signal: AbortSignal): Promise<Result[]> {
  const isUp = ({ verdict }: Result) => verdict === "pass";
  const once = (check: Check): Check => ({
    ...check,
    settings: { ...check.settings, stable: undefined, maxLatency: undefined },
  });
  const found = await Promise.all([...new Set(plan.starts.map(({ checks }) => checks))].map(
    async (all) => {
      const checks = all.filter(({ settings }) => !settings.closed).map(once);
      const results = await runChecks(
        { checks, reporter: plan.reporter, any: false },
        { signal, isLive: () => false },
      );
      return (plan.any || results.every(isUp)) ? results.filter(isUp) : [];
    },
  ));
  return found.flat().map((result) => ({
    ...result,
    verdict: "fail",
    detail: `already up before --start, so another server has it; stop that one: ${result.detail}`,
  }));
}

export class Servers {
  /** Whether a server died or could not be started, which fails the check whatever else passed. */
  hasFailed = false;
  readonly #servers: Server[] = [];
  readonly #death = Promise.withResolvers<[server: Server, status: number]>();
  #stopping?: Promise<void>;
  readonly #withdraw = atExit(() => this.stop());

  constructor(readonly plan: StartingPlan, readonly variables: Record<string, string> = {}) {}

  /** Like `runChecks`. A server that dies meanwhile ends it, and gets a result of its own. */
  async startAndCheck({ signal, isLive }: Watch): Promise<Result[]> {
    const { plan } = this;
    const stale = await findStale(plan, signal);
    this.hasFailed = stale.length > 0;
    if (this.hasFailed) return stale;
    const began = performance.now();
    for (const { line } of signal.aborted ? [] : plan.starts) {
      const server = new Server(line, this.variables, plan.reporter);
      this.#servers.push(server);
      server.exited.then((status) => this.#stopping || this.#death.resolve([server, status]));
    }
    const ending = new AbortController();
    const withdraw = onAbort(signal, () => ending.abort());
    const checking = runChecks(plan, { signal: ending.signal, isLive }).finally(withdraw);
    const death = await Promise.race([this.#death.promise, checking.then(() => undefined)]);
    if (!death) return await checking;
    const [[server, status], elapsed] = [death, performance.now() - began];
    this.hasFailed = true;
    ending.abort();
    await server.stop();
    const detail = `exited with status ${status}` +
      (status === 0 ? "; a server must stay in the foreground" : "");
    const target = `--start ${server.label}`;
    return [{ target, verdict: "fail", detail, attempts: 1, elapsed }, ...await checking];
  }

  /** Rejects once a server dies. With `mayFinish`, one that exits with 0 is only reported. */
  async watch(mayFinish: boolean): Promise<never> {
    const never = new Promise<never>(() => {});
    return await Promise.race(
      this.#servers.map(async (server) => {
        const status = await server.exited;
        if (this.#stopping) return never;
        const message = `${server.label} exited with status ${status}`;
        if (status === 0 && mayFinish) {
          this.plan.reporter.warn(message);
          return never;
        }
        await server.stop();
        server.showLastLines();
        throw new Failure(message);
      }).concat(never),
    );
  }

  showLastLines(): void {
    for (const server of this.#servers) server.showLastLines();
  }

  /** The last first, since it may need the others in order to stop cleanly. */
  stop(): Promise<void> {
    return this.#stopping ??= (async () => {
      for (const server of this.#servers.toReversed()) await server.stop();
      this.#withdraw();
    })();
  }
}
