// All the forwards of one process. A change to them is made whole or not at all.
import { causeOf, Failure, ignore } from "../base/errors.ts";
import { onAbort } from "../base/time.ts";
import type { Service } from "../session/service.ts";
import type { Fault } from "../stages/fault.ts";
import { type ForwardSpec, MAX_FORWARDS, Rejection, within } from "../control/input.ts";
import { LiveForward, type Route } from "./route.ts";

/** Checks the addresses, and opens nothing. */
export type RouteMaker = (listen: string, targets: readonly string[]) => Route;

export interface ForwardChange {
  readonly listen?: string;
  readonly targets?: readonly string[];
  readonly enabled?: boolean;
}

const MAX_WAITING_CHANGES = 4_096;

export class Forwards {
  readonly byName = new Map<string, LiveForward>();
  #lastChange: Promise<unknown> = Promise.resolve();
  #waiting = 0;

  /** Each forward starts with `faults`. Without `makeRoute`, the addresses are fixed. */
  constructor(
    readonly service: Service,
    readonly faults: readonly Fault[],
    readonly makeRoute?: RouteMaker,
  ) {
    onAbort(service.stopping, () => {
      for (const forward of this.byName.values()) {
        forward.route.close();
        forward.dropArrivals();
      }
    });
  }

  /** Runs a change after those before it, since opening a port takes several turns. */
  inTurn<T>(change: () => Promise<T> | T): Promise<T> {
    if (this.#waiting >= MAX_WAITING_CHANGES) {
      throw new Rejection(429, `more than ${MAX_WAITING_CHANGES} changes are waiting`);
    }
    this.#waiting++;
    const done = this.#lastChange.then(change);
    this.#lastChange = done.catch(ignore).then(() => this.#waiting--);
    return done;
  }

  /** Adds a forward whose route the command has made itself. */
  async adopt(name: string, route: Route): Promise<LiveForward> {
    const forward = this.#build({ name, faults: [] }, route);
    await route.open(forward);
    this.byName.set(name, forward);
    return forward;
  }

  /** Adds forwards, or replaces their namesakes. One with the same addresses is left as it is. */
  async populate(specs: readonly ForwardSpec[]): Promise<LiveForward[]> {
    const names = new Set<string>();
    for (const { name } of specs) {
      if (names.has(name)) throw new Rejection(400, `the name '${name}' is given twice`);
      names.add(name);
    }
    if (names.union(this.byName).size > MAX_FORWARDS) {
      throw new Rejection(409, `the limit is ${MAX_FORWARDS} forwards`);
    }
    const fresh = specs.flatMap((spec) =>
      within(spec.name, () => {
        const old = this.byName.get(spec.name);
        const route = old?.route.changed(spec.listen, spec.targets) ?? this.#route(spec);
        return route === old?.route ? [] : { old, forward: this.#build(spec, route), spec };
      })
    );
    await this.#switch(
      fresh.flatMap(({ old }) => old ?? []),
      fresh.filter(({ spec }) => spec.enabled).map(({ forward }) => [forward, forward.route]),
    );
    for (const { forward } of fresh) this.byName.set(forward.name, forward);
    return specs.map(({ name }) => this.byName.get(name)!);
  }

  /** New addresses close its connections, as taking it down does. Its faults stay. */
  async update(forward: LiveForward, change: ForwardChange): Promise<void> {
    const old = forward.route;
    const { listen, targets, enabled = old.isOpen } = change;
    const route = old.changed(listen, targets);
    if (route === old && enabled === old.isOpen) return;
    await this.#switch([forward], enabled ? [[forward, route]] : []);
    forward.route = route;
    const [state, { name }] = [enabled ? "up" : "down", forward];
    this.service.reporter.event(state, `Forward ${name} is ${state}`, { forward: name });
  }

  async delete(forward: LiveForward): Promise<void> {
    if (!this.makeRoute) throw new Rejection(403, "this forward can only be taken down");
    await this.#switch([forward], []);
    this.byName.delete(forward.name);
  }

  /** Brings every forward up, and removes every fault. */
  async reset(): Promise<void> {
    const all = [...this.byName.values()];
    const down = all.filter(({ route }) => !route.isOpen);
    await this.#switch([], down.map((forward) => [forward, forward.route]));
    for (const forward of all) forward.clearFaults();
  }

  #route({ listen, targets }: ForwardSpec): Route {
    if (this.makeRoute) return this.makeRoute(listen, targets);
    throw new Rejection(403, "only netrex forward takes new forwards");
  }

  #build({ name, faults }: Pick<ForwardSpec, "name" | "faults">, route: Route): LiveForward {
    const forward = new LiveForward(name, route, this.service);
    forward.addFaults([...this.faults.map((fault) => ({ fault })), ...faults]);
    return forward;
  }

  /**
   * A new listener may need an old one's port, so the old ones close first. Their connections are
   * closed last, so that nothing is lost if a port cannot be had and all is put back.
   */
  async #switch(
    stopping: readonly LiveForward[],
    starting: readonly (readonly [LiveForward, Route])[],
  ): Promise<void> {
    const wereOpen = stopping.filter(({ route }) => route.isOpen);
    await Promise.all(wereOpen.map(({ route }) => route.close()));
    const doomed = stopping.map(({ connections }) => [...connections.values()]);
    for (const forward of stopping) forward.dropArrivals();
    try {
      for (const [forward, route] of starting) await route.open(forward);
    } catch (error) {
      await Promise.all(starting.map(([, route]) => route.close()));
      for (const [forward] of starting.filter(([each]) => !stopping.includes(each))) {
        forward.dropArrivals();
        forward.closeConnections(forward.connections.values());
      }
      for (const forward of wereOpen) {
        await forward.route.open(forward).catch((lost) =>
          this.service.reporter.error(causeOf(lost))
        );
      }
      throw error instanceof Failure ? error : new Failure(causeOf(error));
    }
    stopping.forEach((forward, at) => forward.closeConnections(doomed[at]));
  }
}
