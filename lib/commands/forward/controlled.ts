// `netrex forward` with --control or --config: any number of named forwards.
import type { Endpoint, Listener } from "../../base/endpoint.ts";
import { Failure, UsageError } from "../../base/errors.ts";
import type { Reporter } from "../../base/reporter.ts";
import { withoutTypedSecrets } from "../../base/secrets.ts";
import { nextTurn, sleep } from "../../base/time.ts";
import type { Flags } from "../../cli/flags.ts";
import { readConfig } from "../../control/config.ts";
import { Forwards, type RouteMaker } from "../../engine/route_table.ts";
import { type ForwardSpec, within } from "../../control/input.ts";
import type { LiveForward, Route } from "../../engine/route.ts";
import { serveControl } from "../../control/server.ts";
import type { ControlSettings } from "../../control/settings.ts";
import { type Address, formatAddress, type Target } from "../../net/address/address.ts";
import { LOOPBACK_HOST } from "../../net/address/resolve.ts";
import { Network } from "../../net/network.ts";
import { type Transport, TRANSPORTS } from "../../net/transports.ts";
import { FORWARD } from "../../router/policy.ts";
import { Router } from "../../router/router.ts";
import { type ClientLimit, clientLimitFor } from "../../engine/client_limit.ts";
import { reportConnected, reportListening } from "../../engine/events.ts";
import { Service } from "../../session/service.ts";
import { checkAddresses, planNet } from "../common/net_plan.ts";
import { pollIfAllPlain } from "../common/polling.ts";
import { planProxyProtocol } from "../common/proxy_protocol_plan.ts";
import { RoundRobin } from "../../engine/targets/pool.ts";
import { checkPair, MISSING_PAIR, planCarrying, readListen, readTargets } from "./plan.ts";

/** The name of the forward that is given on the command line. */
const DEFAULT_NAME = "default";

/** What every route of the process shares. */
interface Rig {
  readonly flags: Flags;
  readonly service: Service;
  readonly network: Network;
  /** Resolves when a listener has closed and its clients are through. */
  readonly serving: Set<Promise<void>>;
  limitFor(datagrams: boolean): ClientLimit;
  check(listen: Address, targets: readonly Target[]): void;
}

const keyOf = (value: unknown) => JSON.stringify(value);

/** These words come from a request or a file, so nothing else hides their secrets in an error. */
function hidingSecrets<T>(words: readonly string[], read: () => T): T {
  try {
    return read();
  } catch (error) {
    if (error instanceof UsageError) error.message = withoutTypedSecrets(error.message, words);
    throw error;
  }
}

const listenIn = (flags: Flags, word: string) =>
  hidingSecrets([word], () => readListen(flags, word));

const targetsIn = (flags: Flags, words: readonly string[]) =>
  hidingSecrets(words, () => readTargets(flags, words));

class ListeningRoute implements Route {
  readonly targets: readonly string[];
  readonly #rig: Rig;
  readonly #asked: Address;
  readonly #targets: RoundRobin;
  readonly #limit: ClientLimit;
  /** Port 0 becomes the port that it got, which it takes again after being down. */
  #address: Address;
  #shown: Address;
  #listener?: Listener;

  constructor(rig: Rig, address: Address, parsed: readonly Target[]) {
    rig.check(address, parsed);
    this.#rig = rig;
    this.#asked = this.#address = this.#shown = address;
    const proxyProtocol = planProxyProtocol(rig.flags, parsed.map(({ address }) => address));
    this.#targets = new RoundRobin(parsed, rig.network, proxyProtocol);
    this.#limit = rig.limitFor(TRANSPORTS[address.transport].framing === "datagram");
    this.targets = parsed.map((each) => formatAddress(each.address));
  }

  get listen(): string {
    return formatAddress(this.#shown);
  }

  get isOpen(): boolean {
    return this.#listener !== undefined;
  }

  /** An address that comes back as it was reported is not read again, since that hides parts. */
  changed(listen = this.listen, targets = this.targets): Route {
    const [{ flags }, own] = [this.#rig, this.#targets.targets];
    const address = listen === this.listen ? this.#address : listenIn(flags, listen);
    const parsed = keyOf(targets) === keyOf(this.targets) ? own : targetsIn(flags, targets);
    const stays = [this.#asked, this.#address, this.#shown].map(keyOf).includes(keyOf(address));
    if (stays && keyOf(parsed) === keyOf(own)) return this;
    return new ListeningRoute(this.#rig, stays ? this.#address : address, parsed);
  }

  async open(forward: LiveForward): Promise<void> {
    const { service, network, serving } = this.#rig;
    const listener = await network.listen(this.#address);
    if (service.stopping.aborted) {
      listener.close();
      throw new Failure("netrex is stopping");
    }
    const [{ host, port = 0 }] = listener.addresses;
    this.#address = { ...this.#address, port };
    // A name is reported as the address that was bound. `*` and the empty host stand for several.
    this.#shown = /^\*?$/.test(this.#address.host) ? this.#address : { ...this.#address, host };
    this.#listener = listener;
    reportListening(service.reporter, listener);
    const served = service.serve(listener, this.#limit, async (client) => {
      // It may have been waiting for its turn under -m.
      if (this.#listener !== listener) return client.reset();
      await this.#carry(forward, client);
    });
    serving.add(served);
    served.then(() => serving.delete(served));
  }

  async #carry(forward: LiveForward, client: Endpoint): Promise<void> {
    let target!: Target;
    const [, far] = await forward.carry(client, async () => {
      const [chosen, connection] = await this.#targets.dial(client);
      target = chosen;
      reportConnected(this.#rig.service.reporter, connection);
      return connection;
    });
    if (far.isDatagram && far.failure !== undefined) this.#targets.suspect(target);
  }

  async close(): Promise<void> {
    this.#listener?.close();
    this.#listener = undefined;
    // The runtime lets go of the socket once the accept that was waiting on it has been cancelled.
    await nextTurn();
    await nextTurn();
  }
}

/** A forward of any transport may come later, so no flag is refused for having no effect yet. */
function planAnyNet(flags: Flags, reporter: Reporter) {
  const all = (Object.keys(TRANSPORTS) as Transport[])
    .map((transport) => ({ transport, host: LOOPBACK_HOST, port: 1 }));
  const dials = all.filter(({ transport }) => transport !== "udp" || !flags.has("--proxy"));
  const targets = dials.map((address) => ({ address, copies: 1 }));
  return planNet(flags, { listens: all, targets }, reporter);
}

function startingForwards(flags: Flags): ForwardSpec[] {
  const [listen, ...targets] = flags.positionals;
  if (listen !== undefined && targets.length === 0) throw new UsageError(MISSING_PAIR);
  const pair = { name: DEFAULT_NAME, listen, targets, enabled: true, faults: [] };
  return [...listen === undefined ? [] : [pair], ...flags.get("--config", readConfig) ?? []];
}

export async function runControlled(
  flags: Flags,
  control: ControlSettings | undefined,
  reporter: Reporter,
): Promise<number> {
  const specs = startingForwards(flags);
  if (!control && !specs.some(({ enabled }) => enabled)) {
    flags.refuse(["--config"], "has no forward that is enabled; add one, or add --control");
  }
  const [net, plan] = [planAnyNet(flags, reporter), planCarrying(flags)];
  const { faults, seed } = plan.service;
  const addresses = specs.flatMap(({ name, listen, targets }) =>
    within(
      name,
      () => [
        listenIn(flags, listen),
        ...targetsIn(flags, targets).map(({ address }) => address),
      ],
    )
  );
  pollIfAllPlain(addresses, plan.output);
  const router = new Router(FORWARD, plan.rules);
  const service = await Service.start(router, reporter, { ...plan.service, faults: [] });
  reporter.detail("seed", `Faults follow --seed ${seed}`, { seed });
  const output = plan.output && service.printTo(plan.output);
  const newLimit = (datagrams: boolean) =>
    clientLimitFor(plan.maxClients, datagrams, datagrams ? 1 : 2);
  // Without -m the limit comes from the descriptors, which all forwards share.
  const shared = [newLimit(false), newLimit(true)];
  const rig: Rig = {
    service,
    network: new Network(net),
    serving: new Set(),
    limitFor: (datagrams) => plan.maxClients ? newLimit(datagrams) : shared[Number(datagrams)],
    flags,
    check(listen, targets) {
      checkPair(listen, targets, net);
      checkAddresses(flags, { listens: [listen], targets }, net);
      if (targets.some(({ address }) => address.transport === "udp")) {
        flags.refuse(["--proxy"], "cannot carry UDP");
      }
    },
  };
  const makeRoute: RouteMaker = (listen, targets) =>
    new ListeningRoute(rig, listenIn(flags, listen), targetsIn(flags, targets));
  const forwards = new Forwards(service, faults, makeRoute);
  return await service.run(async () => {
    await forwards.populate(specs);
    // Last, so that whoever waits for this port finds the others open.
    if (control) await serveControl(forwards, control);
    await sleep(Infinity, service.stopping);
    await Promise.all(rig.serving);
    await output?.endWrite();
  });
}
