// The stages that faults have put on one connection.
import { seededRandom } from "../base/random.ts";
import type { Flow, Handler } from "../base/stage.ts";
import { promptly } from "../base/time.ts";
import type { Aims, RequestFaults } from "./aimed/requests.ts";
import { type Chain, RunningStage } from "./chain.ts";
import type { Scope } from "./fault.ts";
import type { FaultState } from "./fault_kinds/kind.ts";
import type { Placed } from "./placed.ts";

/** One direction of a connection. */
export interface FaultPath {
  readonly chain: Chain;
  /** The faults that it takes, apart from aimed ones. */
  readonly scopes: readonly Scope[];
  /** Sets its faults' random choices apart from those of every other direction. */
  readonly seed: readonly number[];
}

/** What a route gives the stage that follows requests. */
export type RouteAims = Pick<Aims, "faults" | "warn" | "watch" | "keepBytes">;

interface Running {
  readonly stage: RunningStage;
  readonly states: readonly (FaultState | undefined)[];
}

/** Sets the seed of a fault on one message apart from the seeds of those on connections. */
const MESSAGE = -3;

let aimed: typeof import("./aimed/requests.ts") | undefined;
let loading: Promise<unknown> | undefined;

/** Data that arrives before they are loaded waits for them. */
export function loadDecoders(): Promise<unknown> {
  return loading ??= promptly(import("./aimed/requests.ts")).then((loaded) => aimed = loaded);
}

export class FaultedConnection {
  #running?: Map<Placed, Running>;
  #requests?: RequestFaults;
  #isFollowed = false;
  #messages = 0;

  /** `requestsAt` is the path that carries requests, if the connection has any. */
  constructor(
    readonly number: number,
    readonly paths: readonly [FaultPath, FaultPath],
    readonly requestsAt: 0 | 1 | undefined,
    readonly clientEnded: Promise<void>,
  ) {}

  /** Starts a fault that is not aimed, if it picks this connection, in place of `old`. */
  offer(placed: Placed, old?: Placed): void {
    const wanted = this.paths.map(({ scopes }) => scopes.includes(placed.fault.scope));
    if (wanted.includes(true) && placed.picks(this.number)) this.#start(placed, wanted, old);
  }

  lift(placed: Placed): void {
    this.#running?.get(placed)?.stage.remove();
    this.#running?.delete(placed);
    this.#requests?.lift(placed);
  }

  /** Decodes the connection from now until it closes, ahead of every other fault. */
  followRequests(route: RouteAims): void {
    const { paths, requestsAt } = this;
    if (this.#isFollowed || requestsAt === undefined) return;
    this.#isFollowed = true;
    const aims: Aims = {
      ...route,
      starterOf: (placed) => {
        const state = this.#stateOf(placed, [MESSAGE, this.number, this.#messages++], true);
        return (flow) => placed.fault.start!(flow, state);
      },
      startOnConnection: (placed) => {
        if (placed.isLifted || this.#running?.has(placed)) return;
        const isUp = placed.fault.scope === "up";
        this.#start(placed, paths.map((_, at) => (at === requestsAt) === isUp));
      },
    };
    const stage = (up: Flow, down: Flow) => {
      const requests = () => this.#requests ??= new aimed!.RequestFaults(up, down, aims);
      const handler = (direction: "up" | "down"): Handler => ({
        write: (chunk) =>
          aimed
            ? requests().write(direction, chunk)
            : loadDecoders().then(() => requests().write(direction, chunk)),
        end: () => this.#requests?.end(direction),
      });
      return { inbound: handler("up"), outbound: handler("down") };
    };
    new RunningStage(stage, [paths[requestsAt].chain, paths[1 - requestsAt].chain], [
      "front",
      "front",
    ]);
  }

  #stateOf(
    placed: Placed,
    seed: readonly number[],
    isMessage: boolean,
    strike = placed.strikeOnce(),
  ): FaultState {
    const random = seededRandom(placed.seed, ...seed, placed.number);
    return { random, counted: 0, clientEnded: this.clientEnded, isMessage, strike };
  }

  #start(placed: Placed, wanted: readonly boolean[], old?: Placed): void {
    const running = this.#running ??= new Map<Placed, Running>();
    const previous = old && running.get(old);
    const strike = placed.strikeOnce();
    const states = this.paths.map(({ seed }, at) => {
      if (!wanted[at]) return undefined;
      const counted = previous?.states[at]?.counted ?? 0;
      return { ...this.#stateOf(placed, seed, false, strike), counted };
    });
    const start = placed.fault.start!;
    const stage = new RunningStage(
      (inbound, outbound) => ({
        inbound: states[0] && start(inbound, states[0]),
        outbound: states[1] && start(outbound, states[1]),
      }),
      [this.paths[0].chain, this.paths[1].chain],
      previous?.stage ?? ["back", "back"],
    );
    if (previous) running.delete(old);
    running.set(placed, { stage, states });
  }
}
