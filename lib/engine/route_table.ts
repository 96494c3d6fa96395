// All the routes of one process, by name. A change to them is made whole or not at all.
import { causeOf, Failure, ignore, within } from "../base/errors.ts";
import type { Reporter } from "../base/reporter.ts";
import { Rejection } from "./rejection.ts";
import { type Ends, Route, type RouteSpec } from "./route.ts";
import type { FaultSpec } from "./route_faults.ts";
import type { Runtime } from "./runtime.ts";

export const MAX_FORWARDS = 1_024;
const MAX_WAITING_CHANGES = 4_096;
/** The name of a command's only route. */
export const DEFAULT_NAME = "default";

/** A forward as a request or a `--config` file gives it. */
export interface ForwardSpec {
  readonly name: string;
  readonly listen: string;
  readonly targets: readonly string[];
  readonly enabled: boolean;
  readonly faults: readonly FaultSpec[];
  readonly picksNewPort?: boolean;
}

export interface RouteChange {
  readonly listen?: string;
  readonly targets?: readonly string[];
  readonly enabled?: boolean;
  /** Whether port 0 asks for another port, even of a route that has got one by it. */
  readonly picksNewPort?: boolean;
}

/** Where new forwards go, and what checks their addresses. It opens nothing. */
export interface ForwardMaker {
  readonly runtime: Runtime;
  describe(spec: ForwardSpec): RouteSpec;
}

export class RouteTable {
  readonly byName = new Map<string, Route>();
  /** Set by the one command that takes new forwards. */
  maker?: ForwardMaker;
  /** Is told of each route as it is made. */
  onRoute?: (route: Route) => void;
  #lastChange: Promise<unknown> = Promise.resolve();
  #waiting = 0;

  /** `isLive` if anything may change or inspect the routes while they run. */
  constructor(readonly reporter: Reporter, readonly isLive: boolean) {}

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

  /** Makes a route and opens it. It stays listed, as down, if that fails. */
  async add(runtime: Runtime, spec: RouteSpec): Promise<Route> {
    const route = this.#build(runtime, spec);
    this.byName.set(route.name, route);
    await (spec.disabled ? route.close() : route.open());
    return route;
  }

  /** Retires a route and forgets it. Its connections go on. */
  remove(route: Route): void {
    route.retire();
    if (this.byName.get(route.name) === route) this.byName.delete(route.name);
  }

  of(runtime: Runtime): Route[] {
    return [...this.byName.values()].filter((route) => route.runtime === runtime);
  }

  /** Adds forwards, or replaces their namesakes. One with the same addresses is left as it is. */
  async populate(specs: readonly ForwardSpec[]): Promise<Route[]> {
    refuseNamesakes(specs);
    if (new Set(specs.map(({ name }) => name)).union(this.byName).size > MAX_FORWARDS) {
      throw new Rejection(409, `the limit is ${MAX_FORWARDS} forwards`);
    }
    const fresh = specs.flatMap((spec) =>
      within(spec.name, () => {
        const old = this.byName.get(spec.name);
        const ends = old && changedEnds(old, spec);
        if (old && ends === old.ends) return [];
        if (!this.maker) throw new Rejection(403, "only netrex forward takes new forwards");
        const route = this.#build(this.maker.runtime, {
          ...this.maker.describe(spec),
          ...ends && pick(ends),
        });
        return { old, route, spec };
      })
    );
    await this.#switch(
      fresh.flatMap(({ old }) => old ?? []),
      fresh.filter(({ spec }) => spec.enabled).map(({ route }) => [route, route.ends]),
    ).catch((error) => {
      for (const { route } of fresh) route.retire();
      throw error;
    });
    for (const { old, route } of fresh) {
      old?.retire();
      this.byName.set(route.name, route);
    }
    return specs.map(({ name }) => this.byName.get(name)!);
  }

  /** New addresses close its connections, as taking it down does. Its faults stay. */
  async update(route: Route, change: RouteChange): Promise<void> {
    const [ends, { enabled = route.isOpen }] = [changedEnds(route, change), change];
    if (ends === route.ends && enabled === route.isOpen) return;
    await this.#switch([route], enabled ? [[route, ends]] : []);
    route.ends = ends;
    const [state, { name }] = [enabled ? "up" : "down", route];
    this.reporter.event(state, `Forward ${name} is ${state}`, { forward: name });
  }

  async delete(route: Route): Promise<void> {
    if (route.runtime !== this.maker?.runtime) {
      throw new Rejection(403, "this forward can only be taken down");
    }
    await this.#switch([route], []);
    this.remove(route);
  }

  /** Brings every route up, and removes every fault. */
  async reset(): Promise<void> {
    const all = [...this.byName.values()];
    const down = all.filter(({ isOpen, runtime }) => !isOpen && !runtime.stopping.aborted);
    await this.#switch([], down.map((route) => [route, route.ends]));
    for (const route of all) route.faults.clear();
  }

  /** In a file, a line's only route has the line's name, and any other has that in front. */
  #build(runtime: Runtime, spec: RouteSpec): Route {
    const line = runtime.name;
    const name = !line ? spec.name : spec.name === DEFAULT_NAME ? line : `${line}.${spec.name}`;
    const route = new Route(name, spec, runtime, this.isLive);
    this.onRoute?.(route);
    return route;
  }

  /**
   * A new listener may need an old one's port, so the old ones close first. Their connections are
   * closed last, so that nothing is lost if a port cannot be had and all is put back.
   */
  async #switch(
    stopping: readonly Route[],
    starting: readonly (readonly [Route, Ends])[],
  ): Promise<void> {
    const wereOpen = stopping.filter(({ isOpen }) => isOpen).map((route) =>
      [route, route.ends] as const
    );
    await Promise.all(stopping.map((route) => route.close()));
    const doomed = stopping.map(({ connections }) => [...connections.byId.values()]);
    try {
      for (const [route, ends] of starting) await route.open(ends);
    } catch (error) {
      await Promise.all(starting.map(([route]) => route.close()));
      for (const [route] of starting) if (!stopping.includes(route)) route.closeConnections();
      for (const [route, ends] of wereOpen) {
        await route.open(ends).catch((lost) => this.reporter.error(causeOf(lost)));
      }
      throw error instanceof Failure ? error : new Failure(causeOf(error));
    }
    stopping.forEach((route, at) => route.closeConnections(doomed[at]));
  }
}

const pick = ({ source, target, changed }: Ends): Ends => ({ source, target, changed });

export function refuseNamesakes(specs: readonly { readonly name: string }[]): void {
  const names = new Set<string>();
  for (const { name } of specs) {
    if (names.has(name)) throw new Rejection(400, `the name '${name}' is given twice`);
    names.add(name);
  }
}

function changedEnds({ name, ends }: Route, change: RouteChange): Ends {
  const { listen, targets, picksNewPort } = change;
  const { source, target } = ends;
  const keepsTargets = !targets || targets.join("\n") === target.addresses.join("\n");
  const keepsListen = listen === undefined || listen === source.address;
  if (keepsListen && keepsTargets) return ends;
  if (!ends.changed) throw new Rejection(403, `the addresses of ${name} cannot be changed`);
  // An address that comes back as it was shown is not read again, since showing it hides parts.
  const changed = ends.changed(
    keepsListen ? undefined : listen,
    keepsTargets ? undefined : targets,
    picksNewPort,
  );
  return changed.source === source && changed.target === target ? ends : changed;
}
