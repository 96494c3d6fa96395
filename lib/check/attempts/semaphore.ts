import { Failure } from "../../base/errors.ts";
import { spareDescriptors } from "../../os/process.ts";
import type { CheckPlan } from "../model.ts";

const MAX_SOCKETS = 256;
/** Any limit on open files allows this many, so it is not asked for. */
const FEW_SOCKETS = 8;

/** Bounds how many attempts run at once. Those that wait go in the order that they came. */
export class Semaphore {
  readonly #waiting = new Set<() => void>();
  #free: number;

  constructor(count: number) {
    this.#free = count;
  }

  /** Resolves with a permit, which must be given back. */
  acquire(): Promise<void> | void {
    if (this.#free === 0) return new Promise((resolve) => this.#waiting.add(resolve));
    this.#free--;
  }

  release(): void {
    const [next] = this.#waiting;
    if (!next) return void this.#free++;
    this.#waiting.delete(next);
    next();
  }
}

export function semaphoreFor({ checks, repeating }: CheckPlan): Semaphore {
  // One source port cannot be bound by many sockets at once.
  if (checks.some(({ net }) => net.tcp.source?.port)) return new Semaphore(1);
  const concurrency = repeating?.concurrency ?? 1;
  const hosts = checks.reduce((sum, { target }) => sum + (target.hosts?.length ?? 1), 0);
  if (hosts * concurrency <= FEW_SOCKETS) return new Semaphore(MAX_SOCKETS);
  const spare = spareDescriptors();
  if (concurrency > spare) {
    throw new Failure(
      `cannot run ${concurrency} tries at once: too few open files (raise ulimit -n)`,
    );
  }
  // A name with addresses of both families may use two sockets while it connects.
  return new Semaphore(Math.max(Math.min(MAX_SOCKETS, spare >> 1), concurrency));
}
