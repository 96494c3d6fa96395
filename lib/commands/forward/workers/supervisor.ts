// Starts the workers, speaks for them on stderr, and passes on each signal. It carries no traffic.
import { causeOf, failedTo, ignore } from "../../../base/errors.ts";
import type { Fields, Reporter } from "../../../base/reporter.ts";
import { encode } from "../../../base/text.ts";
import { after, sleep } from "../../../base/time.ts";
import { Network } from "../../../net/network.ts";
import { TRANSPORTS } from "../../../net/transports.ts";
import { accelerator } from "../../../net/accelerator/accelerator.ts";
import { OWN_VARIABLES, ownCommand } from "../../../os/process.ts";
import { exitStatusFor, onStopSignals, type StopSignal } from "../../common/process/signals.ts";
import { DRAIN, linesOf, LOADED, WORKER_MARK } from "./protocol.ts";
import { Tally } from "./tally.ts";
import type { RuntimeSettings } from "../../../engine/runtime.ts";
import type { Address } from "../../../net/address/address.ts";
import type { NetSettings } from "../../../net/settings.ts";

/** How long a worker gets to exit, once its time to drain is over. */
const EXIT_MS = 3_000;

interface WorkersPlan {
  readonly listen: Address;
  readonly net: NetSettings;
  readonly settings: RuntimeSettings;
}

interface Line {
  readonly event: string;
  readonly message: string;
  readonly fields: Fields;
}

/** What is not JSON is the runtime's last words. */
function parse(text: string): Line {
  try {
    const { time: _, event, message, ...fields } = JSON.parse(text);
    if (typeof event === "string") return { event, message, fields };
  } catch { /* As below. */ }
  return { event: "error", message: text.replace(/^netrex: /, ""), fields: {} };
}

class WorkerProcess {
  readonly child: Deno.ChildProcess;
  readonly #orders: WritableStreamDefaultWriter<Uint8Array>;
  isListening = false;
  /** Set once the supervisor has had to kill it. */
  wasStuck = false;

  /** The first is number 1. */
  constructor(readonly number: number) {
    const [command, ...args] = [...ownCommand(), ...Deno.args];
    this.child = new Deno.Command(command, {
      args,
      env: { ...OWN_VARIABLES, [WORKER_MARK]: "1" },
      ...{ stdin: "piped", stdout: "null", stderr: "piped" },
    }).spawn();
    this.#orders = this.child.stdin.getWriter();
  }

  order(line: string | number): void {
    this.#orders.write(encode(`${line}\n`)).catch(ignore);
  }

  stopNow(): void {
    this.#orders.close().catch(ignore);
  }

  /** A worker that is stopped or stuck takes no orders, and would be waited for without end. */
  killAfter(milliseconds: number): void {
    const cancel = after(milliseconds, () => {
      this.wasStuck = true;
      try {
        this.child.kill("SIGKILL");
      } catch { /* It has just exited. */ }
    });
    this.child.status.then(cancel);
  }
}

class Supervisor {
  readonly #workers: WorkerProcess[] = [];
  readonly #reporter: Reporter;
  readonly #tally: Tally;
  /** Lines that wait until every worker listens, so that a script that sees them can connect. */
  #held?: Line[] = [];
  #loaded = 0;
  #signal?: StopSignal;
  #stopping = false;
  #failed = false;
  #cutShort = false;

  constructor(readonly count: number, readonly plan: WorkersPlan) {
    this.#reporter = plan.net.reporter;
    this.#tally = new Tally(count, this.#reporter);
  }

  async run(): Promise<number> {
    onStopSignals((signal) => {
      this.#stop(signal === "SIGTERM" && !this.#signal);
      this.#signal ??= signal;
    });
    try {
      while (this.#workers.length < this.count) {
        this.#workers.push(new WorkerProcess(this.#workers.length + 1));
      }
    } catch (error) {
      this.#fail(failedTo("start a worker", error));
    }
    await Promise.all(this.#workers.map((worker) => this.#attend(worker)));
    if (this.plan.settings.statsPeriod && !this.#held) this.#tally.end();
    return this.#failed ? 1 : this.#cutShort ? exitStatusFor(this.#signal ?? "SIGINT") : 0;
  }

  #stop(drains: boolean): void {
    this.#stopping = true;
    for (const worker of this.#workers) {
      if (drains) worker.order(DRAIN);
      else worker.stopNow();
      worker.killAfter((drains ? this.plan.settings.drain : 0) + EXIT_MS);
    }
  }

  /** The others get their time to drain, and whatever started netrex can start it again whole. */
  #fail(error: unknown): void {
    this.#reporter.error(causeOf(error));
    this.#failed = true;
    this.#stop(true);
  }

  async #attend(worker: WorkerProcess): Promise<void> {
    for await (const line of linesOf(worker.child.stderr)) this.#hear(worker, parse(line));
    const { code, signal } = await worker.child.status;
    this.#tally.noteExit(worker.number);
    // A signal to the whole group may reach the workers first.
    if (!this.#stopping) await sleep(50);
    const wasKilled = signal !== null && worker.isListening;
    if (this.#stopping && code !== 1 && !wasKilled) this.#cutShort ||= code !== 0;
    else if (!this.#failed) {
      const how = worker.wasStuck
        ? "did not stop in time, and was killed"
        : signal
        ? `was killed by ${signal}`
        : `exited with status ${code}`;
      this.#fail(`worker ${worker.number} ${how}`);
    }
  }

  /** A port that is shared would take in anyone who asks, so it is first asked for alone. */
  async #handOutPort(): Promise<void> {
    const { net, listen } = this.plan;
    // Unlike Deno's, these sockets are closed by the time that `close` returns.
    accelerator?.takeMainThread();
    const probe = await new Network(net).listen({
      ...listen,
      transport: TRANSPORTS[listen.transport].over,
    });
    probe.close();
    for (const worker of this.#workers) worker.order(probe.addresses[0].port!);
  }

  #hear(worker: WorkerProcess, line: Line): void {
    const { event, fields } = line;
    if (event === LOADED) {
      if (++this.#loaded < this.count || this.#stopping) return;
      this.#handOutPort().catch((error) => this.#fail(error));
    } else if (event === "listening") this.#noteListening(worker, line);
    else if (event === "stats") this.#tally.noteRates(worker.number, fields);
    else if (event === "totals") this.#tally.noteTotals(worker.number, fields);
    else {
      // Each worker counts its connections from 1.
      if (typeof fields.id === "number") fields.id = (fields.id - 1) * this.count + worker.number;
      this.#say({ ...line, fields: { ...fields, worker: worker.number } });
    }
  }

  #noteListening(worker: WorkerProcess, line: Line): void {
    worker.isListening = true;
    if (worker.number === 1) {
      if (this.#held) this.#held.push(line);
      else this.#say(line);
    }
    if (!this.#workers.every(({ isListening }) => isListening)) return;
    for (const held of this.#held ?? []) this.#say(held);
    this.#held = undefined;
  }

  #say({ event, message, fields }: Line): void {
    if (event === "error") this.#reporter.error(message, fields);
    else if (event === "warning") this.#reporter.warn(message, fields);
    else this.#reporter.event(event, message, fields);
  }
}

export function supervise(count: number, plan: WorkersPlan): Promise<number> {
  return new Supervisor(count, plan).run();
}
