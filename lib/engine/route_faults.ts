// The faults of one route, by name.
import type { Reporter } from "../base/reporter.ts";
import type { Fault } from "../stages/fault.ts";
import { FaultSet, type Placed } from "../stages/faults.ts";
import { Rejection } from "./rejection.ts";

export const MAX_FAULTS = 64;

export interface FaultSpec {
  /** Without one, it is named after its kind. */
  readonly name?: string;
  readonly fault: Fault;
}

export class RouteFaults {
  readonly byName = new Map<string, Placed>();
  /** What puts them in the path of each connection. */
  readonly set: FaultSet;

  /** Where they are `live`, each change is reported, and their number is limited. */
  constructor(
    readonly routeName: string,
    seed: number,
    readonly reporter: Reporter,
    readonly live: boolean,
  ) {
    this.set = new FaultSet([], seed, (message) => reporter.warn(message));
  }

  /** Adds all of them or none, and gives their names. */
  add(specs: readonly FaultSpec[]): string[] {
    if (this.live && this.byName.size + specs.length > MAX_FAULTS) {
      throw new Rejection(409, `a forward takes at most ${MAX_FAULTS} faults`);
    }
    const taken = new Set(this.byName.keys());
    const names = specs.map(({ name, fault: { kind } }) => {
      if (name !== undefined && taken.has(name)) {
        throw new Rejection(409, `a fault '${name}' already exists`);
      }
      let free = name ?? kind;
      for (let number = 2; taken.has(free); number++) free = `${kind}-${number}`;
      taken.add(free);
      return free;
    });
    specs.forEach(({ fault }, at) => this.put(names[at], fault));
    return names;
  }

  /** A fault of that name keeps its place in the order. */
  put(name: string, fault: Fault): void {
    this.byName.set(name, this.set.add(fault, this.byName.get(name)));
    this.#report("fault", `Fault ${name} on ${this.routeName} is ${fault.text}`, name, fault.text);
  }

  remove(name: string): void {
    this.set.remove(this.byName.get(name)!);
    this.byName.delete(name);
    this.#report("fault-removed", `Removed fault ${name} from ${this.routeName}`, name);
  }

  clear(): void {
    for (const name of this.byName.keys()) this.remove(name);
  }

  #report(event: string, message: string, name: string, fault?: string): void {
    if (this.live) this.reporter.event(event, message, { forward: this.routeName, name, fault });
  }
}
