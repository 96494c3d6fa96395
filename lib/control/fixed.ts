// The control port of a command whose forwards are its own affair, as those of `expose` are.
import type { Endpoint } from "../base/endpoint.ts";
import { Failure } from "../base/errors.ts";
import type { Service } from "../session/service.ts";
import type { Fault } from "../stages/fault.ts";
import { Forwards } from "../engine/route_table.ts";
import { Rejection } from "./input.ts";
import type { LiveForward, Route } from "../engine/route.ts";
import { serveControl } from "./server.ts";
import type { ControlSettings } from "./settings.ts";

/** Its clients come from elsewhere, so while it is down it resets each one. */
export class FixedRoute implements Route {
  #forward?: LiveForward;

  /** `listen` is only shown, and may be set again once it is known. */
  constructor(readonly name: string, public listen: string, readonly targets: readonly string[]) {}

  get isOpen(): boolean {
    return this.#forward !== undefined;
  }

  changed(listen = this.listen, targets = this.targets): Route {
    if (listen === this.listen && targets.join("\n") === this.targets.join("\n")) return this;
    throw new Rejection(403, `the addresses of ${this.name} cannot be changed`);
  }

  open(forward: LiveForward): Promise<void> {
    this.#forward = forward;
    return Promise.resolve();
  }

  close(): Promise<void> {
    this.#forward = undefined;
    return Promise.resolve();
  }

  /** In place of dialling and `Service.link`. If it rejects, the caller still owns the client. */
  carry(client: Endpoint, dial: () => Promise<Endpoint>): ReturnType<LiveForward["carry"]> {
    return this.#forward?.carry(client, dial) ??
      Promise.reject(new Failure(`refused a client: ${this.name} is down`, "ECONNREFUSED"));
  }
}

/** Each route starts with `faults`, so the service must have been started with none. */
export async function controlRoutes(
  service: Service,
  settings: ControlSettings,
  faults: readonly Fault[],
  routes: readonly FixedRoute[],
): Promise<void> {
  const forwards = new Forwards(service, faults);
  for (const route of routes) await forwards.adopt(route.name, route);
  await serveControl(forwards, settings);
}
