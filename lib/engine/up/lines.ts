// All the lines of a file: started in order, and then kept in step with it.
import { ignore } from "../../base/errors.ts";
import { sleep } from "../../base/time.ts";
import type { RouteTable } from "../route_table.ts";
import { Line, type LineSpec } from "./line.ts";

export class Lines {
  /** In the order of the file. */
  #current: readonly Line[] = [];
  /** Those that are running, the withdrawn ones that still drain among them. */
  readonly #running = new Set<Line>();
  readonly #stopping = new AbortController();
  readonly #ready = Promise.withResolvers<void>();
  #isStarting = true;

  /** With `remembersFailures`, a run that failed counts even if a later one did not. */
  constructor(readonly table: RouteTable, readonly remembersFailures: boolean) {}

  get stopping(): AbortSignal {
    return this.#stopping.signal;
  }

  get failed(): boolean {
    return this.#current.some((line) =>
      this.remembersFailures ? line.hasFailed : line.runtime?.failed
    );
  }

  get wasCutShort(): boolean {
    return this.#current.some(({ runtime }) => runtime?.wasCutShort);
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
    if (!this.#isStarting) { for (const line of this.#current) this.#start(line).catch(ignore); }
  }

  #start(line: Line): Promise<void> {
    if (line.running) return line.running;
    this.#running.add(line);
    return line.start(() => this.#isStarting).finally(() => this.#running.delete(line));
  }

  /** Calls `onStarted` once every line is ready. Rejects if one fails before that. */
  async run(onStarted: () => Promise<void>): Promise<void> {
    try {
      const started = new Set<Line>();
      // The file may change meanwhile, so the next line is looked for each time.
      for (
        let line;
        !this.stopping.aborted && (line = this.#current.find((each) => !started.has(each)));
      ) {
        started.add(line);
        await Promise.race([this.#start(line), line.ready]);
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
      await Promise.allSettled([...this.#running].map(({ running }) => running));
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
    for (const line of this.#running) line.stop(how);
  }
}
