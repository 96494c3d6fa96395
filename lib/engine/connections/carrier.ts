// Makes a route's connections: it puts the recording and the faults in their path, and hands them
// to the router.
import { type Endpoint, nextEndpointId } from "../../base/endpoint.ts";
import { causeOf } from "../../base/errors.ts";
import type { Stage } from "../../base/stage.ts";
import type { Gateway } from "../../net/http/gateway.ts";
import type { Attachment, Peer } from "../../router/peer.ts";
import type { Role } from "../../stages/faults.ts";
import { type StagedEndpoint, withStages } from "../../stages/staged.ts";
import type { RouteFaults } from "../route_faults.ts";
import type { Runtime } from "../runtime.ts";
import { type Connection, type Connections, watching } from "./connections.ts";

export type Dial = () => Promise<Endpoint> | Endpoint;

export type GatewayMaker = (
  client: Endpoint,
  dial: () => Promise<Endpoint>,
  runtime: Runtime,
) => Gateway;

export interface Joining {
  readonly attachment: Attachment;
  readonly role: Role;
  /** Between the faults and the router. */
  readonly stages?: readonly Stage[];
  /** What talks with this peer alone. */
  readonly localPartner?: Endpoint;
}

/** A try to reach a target. */
export interface Dialled {
  readonly target: object;
  readonly time: number;
  readonly problem?: string;
}

/** What a carrier needs of its route. */
interface Owner {
  readonly runtime: Runtime;
  readonly faults: RouteFaults;
  readonly connections: Connections;
  readonly isLive: boolean;
  readonly ends: { readonly target: object };
}

export class Carrier {
  lastDial?: Dialled;

  constructor(readonly route: Owner) {}

  /** As `Route.link`. `refusal` says whether the route was taken down during the dial. */
  async link(
    client: Endpoint,
    connect: Dial,
    gatewayFor: GatewayMaker | undefined,
    refusal: () => Error | undefined,
  ): Promise<[Peer, Peer]> {
    const { runtime, faults, connections, isLive } = this.route;
    const openedAt = performance.now();
    // A gateway dials later, and only what passes behind it is what the target got.
    const dialLater = () =>
      this.dial(connect).catch((error) => {
        connection.watcher?.missedTarget(causeOf(error));
        throw error;
      });
    const gateway = gatewayFor?.(client, dialLater, runtime);
    if (gateway) gateway.onRouted = (head) => connection.watcher?.rewrote(head);
    let target = gateway ?? await this.#reach(connect).catch(async (error) => {
      await connections.miss(client, error, openedAt);
      throw error;
    });
    const refused = refusal();
    if (refused) {
      target.close();
      throw refused;
    }
    const id = client.id || target.id || nextEndpointId();
    client = withStages(runtime.recorded(client, "inbound"), runtime.clientStages);
    if (!gateway) target = runtime.recorded(target, "outbound");
    let ends: [StagedEndpoint, StagedEndpoint] | undefined;
    if (isLive || faults.byName.size > 0 || faults.set.log) {
      [client, target] = ends = faults.set.injectPair(client, target);
    }
    const [near, far] = runtime.router.link(client, target);
    const hasGateway = gateway !== undefined;
    const connection: Connection = { id, openedAt, client: near, target: far, ends, hasGateway };
    connections.add(connection);
    await Promise.all([runtime.see(near), runtime.see(far)]);
    const ending = connections.remove(connection);
    // Over UDP or a tunnel, this is all that shows of a dead target.
    if (ending?.by === "target" && ending.failed && far.received === 0 && this.lastDial) {
      this.lastDial = { ...this.lastDial, time: Date.now(), problem: ending.why };
    }
    return [near, far];
  }

  /** As `Route.add`. */
  add(endpoint: Endpoint, { attachment, role, stages = [], localPartner }: Joining): Peer {
    const { runtime, faults, connections, isLive } = this.route;
    const kind = attachment.kind as "inbound" | "outbound";
    const taps = isLive ? [watching(() => connection, kind === "inbound" ? "up" : "down")] : [];
    const recorded = withStages(runtime.recorded(endpoint, kind), taps);
    const shaped = withStages(faults.set.inject(recorded, role, kind, isLive), stages);
    const client = runtime.router.add(shaped, attachment, localPartner);
    const connection: Connection = { id: endpoint.id, openedAt: performance.now(), client };
    connections.add(connection);
    client.done.then(() => connections.remove(connection));
    return client;
  }

  /** A connection to the target that is recorded, and is not for the router. */
  async dial(connect: Dial): Promise<Endpoint> {
    return this.route.runtime.recorded(await this.#reach(connect), "outbound");
  }

  async #reach(connect: Dial): Promise<Endpoint> {
    const { target } = this.route.ends;
    try {
      const far = await connect();
      this.lastDial = { target, time: Date.now() };
      return far;
    } catch (error) {
      this.lastDial = { target, time: Date.now(), problem: causeOf(error) };
      throw error;
    }
  }
}
