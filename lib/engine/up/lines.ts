// All the lines of a file: started in order, and then kept in step with it.
import { ignore } from "../../base/errors.ts";
import { sleep } from "../../base/time.ts";
import type { RouteTable } from "../route_table.ts";
import { Line, type LineSpec } from "./line.ts";

export class Lines {
  /** In the order of the file. */
  #current: readonly Line[] = [];
  /** Those that are running, the withdrawn ones that still drain among them, and their ends. */
  readonly #running = new Map<Line, Promise<void>>();
  readonly #stopping = new AbortController();
  readonly #ready = Promise.withResolvers<void>();
  /** Rejects if a line gives up, which it does only while the file is starting. */
  readonly #broken = Promise.withResolvers<never>();
  #changed = Promise.withResolvers<void>();
  #isStarting = true;
  /** Whether the stop cut short any line, be it a withdrawn one that was still draining. */
  wasCutShort = false;
  lostData = false;

  /** With `remembersFailures`, a run that failed counts even if a later one did not. */
  constructor(readonly table: RouteTable, readonly remembersFailures: boolean) {
    this.#broken.promise.catch(ignore);
  }

  get stopping(): AbortSignal {
    return this.#stopping.signal;
  }

  get failed(): boolean {
    return this.#current.some((line) =>
      this.remembersFailures ? line.hasFailed : line.runtime?.failed
    );
  }

  untilReady(): Promise<void> {
    return this.#ready.promise;
  }

  /** The line of this name and text, if it is in force. */
  find(name: string, text: string): LineSpec | undefined {
    return this.#current.find(({ spec }) => spec.name === name && spec.text === text)?.spec;
  }

  /** Puts these lines in force. One that is in force already keeps its connections. */
  apply(specs: readonly LineSpec[]): void {
    if (this.stopping.aborted) return;
    const old = new Map(this.#current.map((line) => [line.spec.name, line]));
    for (const line of old.values()) if (!specs.includes(line.spec)) line.withdraw();
    this.#current = specs.map((spec) => {
      const namesake = old.get(spec.name);
      return namesake?.spec === spec ? namesake : new Line(spec, this.table, namesake);
    });
    if (!this.#isStarting) { for (const line of this.#current) this.#start(line); }
    this.#changed.resolve();
    this.#changed = Promise.withResolvers();
  }

  #start(line: Line): void {
    if (line.hasStarted) return;
    const over = line.start(() => this.#isStarting).catch(this.#broken.reject).then(() => {
      this.#running.delete(line);
      if (!this.stopping.aborted || !line.runtime) return;
      this.wasCutShort ||= line.runtime.wasCutShort;
      this.lostData ||= line.runtime.lostData;
    });
    this.#running.set(line, over);
  }

  /** Calls `onStarted` once every line is ready. Rejects if one fails before that. */
  async run(onStarted: () => Promise<void>): Promise<void> {
    try {
      // A change to the file ends the wait, since it may mend what a later line is waiting for.
      const next = () => this.#current.find(({ isReady }) => !isReady);
      for (let line; !this.stopping.aborted && (line = next());) {
        this.#start(line);
        await Promise.race([this.#broken.promise, line.ready, this.#changed.promise]);
      }
      this.#isStarting = false;
      if (!this.stopping.aborted) {
        await onStarted();
        this.#ready.resolve();
      }
      await sleep(Infinity, this.stopping);
    } catch (error) {
      this.interrupt();
      throw error;
    } finally {
      await Promise.all(this.#running.values());
    }
  }

  drain(): void {
    this.#stop("drain");
  }

  interrupt(): void {
    this.#stop("interrupt");
  }

  #stop(how: "drain" | "interrupt"): void {
    this.#stopping.abort();
    for (const line of this.#running.keys()) line.stop(how);
  }
}
