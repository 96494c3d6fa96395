import type { Fields, Reporter } from "../../../base/reporter.ts";
import type { Totals } from "../../../router/router.ts";
import { type Rates, reportRates, reportTotals } from "../../../engine/stats.ts";

const TOTALS = ["bytesIn", "bytesOut", "chunksIn", "chunksOut"] as const;
const RATES = [...TOTALS.map((key) => `${key}PerSecond` as const), "connections"] as const;

function sumOf<Key extends string>(
  reports: Iterable<Fields>,
  keys: readonly Key[],
): Record<Key, number> {
  const all = [...reports];
  const sums = keys.map((key) => [key, all.reduce((sum, each) => sum + Number(each[key]), 0)]);
  return Object.fromEntries(sums);
}

/** Makes one line of the workers' lines of `--stats`. */
export class Tally {
  readonly #totals = new Map<number, Fields>();
  readonly #rates = new Map<number, Fields>();
  readonly #started = performance.now();
  #running: number;

  constructor(workers: number, readonly reporter: Reporter) {
    this.#running = workers;
  }

  noteRates(worker: number, fields: Fields): void {
    this.#totals.set(worker, fields);
    this.#rates.set(worker, fields);
    if (this.#rates.size < this.#running) return;
    const rates: Rates = sumOf(this.#rates.values(), RATES);
    this.#rates.clear();
    reportRates(this.reporter, rates, this.#sum());
  }

  noteTotals(worker: number, fields: Fields): void {
    this.#totals.set(worker, fields);
  }

  noteExit(worker: number): void {
    this.#rates.delete(worker);
    this.#running--;
  }

  #sum(): Totals {
    return sumOf(this.#totals.values(), TOTALS);
  }

  end(): void {
    reportTotals(this.reporter, this.#sum(), performance.now() - this.#started);
  }
}
