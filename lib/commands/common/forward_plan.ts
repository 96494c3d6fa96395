// The routes of `forward`, however it reaches its targets: the pair on the command line, those of
// `--config`, and any that the control port adds.
import { UsageError, within } from "../../base/errors.ts";
import type { Reporter } from "../../base/reporter.ts";
import { withoutTypedSecrets } from "../../base/secrets.ts";
import type { Flags } from "../../cli/flags.ts";
import { type ClientLimit, clientLimitFor } from "../../engine/client_limit.ts";
import type { Plan } from "../../engine/plan.ts";
import type { Ends, RouteSpec, Target } from "../../engine/route.ts";
import { DEFAULT_NAME, type ForwardSpec, refuseNamesakes } from "../../engine/route_table.ts";
import { SocketSource } from "../../engine/sources/socket.ts";
import type { hostRewriter } from "../../engine/targets/host_header.ts";
import { dialectOf } from "../../local/status.ts";
import {
  type Address,
  parseListen,
  parseTarget,
  type Target as Destination,
} from "../../net/address/address.ts";
import { LOOPBACK_HOST } from "../../net/address/resolve.ts";
import type { Network } from "../../net/network.ts";
import { TRANSPORTS } from "../../net/transports.ts";
import { defaultTransport, privateService } from "./endpoints.ts";
import { planHostHeader } from "./net_plan.ts";
import { arePlain } from "./polling.ts";
import { clientCount, outputFormat, planCarrying } from "./runtime_plan.ts";

export interface Pair {
  readonly listen: Address;
  readonly targets: readonly Destination[];
}

/** How one `forward` gets to its targets. */
export interface Way {
  /** For its listeners. */
  readonly network: Network;
  /** False if anything but the addresses of its routes carries traffic. */
  readonly isPlain: boolean;
  /** Checks the pair, and gives its target. */
  targetFor(pair: Pair): Target;
  limitFor?(datagrams: boolean): ClientLimit;
}

/** These words may come from a request or a file, so nothing else hides their secrets in an error. */
function hidingSecrets<T>(words: readonly string[], read: () => T): T {
  try {
    return read();
  } catch (error) {
    if (error instanceof UsageError) error.message = withoutTypedSecrets(error.message, words);
    throw error;
  }
}

const readListen = (flags: Flags, word: string) =>
  hidingSecrets([word], () => parseListen(word, defaultTransport(flags), LOOPBACK_HOST));

const readTargets = (flags: Flags, words: readonly string[]) =>
  hidingSecrets(
    words,
    () =>
      words.map((word) =>
        flags.has("--via") && privateService(word, defaultTransport(flags)) ||
        parseTarget(word, defaultTransport(flags), LOOPBACK_HOST)
      ),
  );

/** Whether it may have other forwards than the one on its command line. */
export const isOpenEnded = (flags: Flags): boolean => flags.has("--control", "--config");

/** The pair on the command line, which only an open-ended `forward` may lack. */
export function readPair(flags: Flags): Pair | undefined {
  const [listen, ...targets] = flags.positionals;
  if (listen === undefined && isOpenEnded(flags)) return undefined;
  if (targets.length === 0) {
    throw new UsageError(
      "forward needs LISTEN and TARGET, as in: netrex forward 8080 localhost:80",
    );
  }
  return { listen: readListen(flags, listen), targets: readTargets(flags, targets) };
}

const keyOf = (value: unknown) => JSON.stringify(value);

class Forwarding {
  /** Without -m the limit comes from the descriptors, which all forwards share. */
  readonly #sharedLimits: ClientLimit[] = [];

  constructor(readonly flags: Flags, readonly way: Way, readonly rewriter?: typeof hostRewriter) {}

  endsFor(pair: Pair): Ends {
    const { flags, way } = this;
    const target = way.targetFor(pair);
    const limit = this.#limitFor(TRANSPORTS[pair.listen.transport].framing === "datagram");
    const source = new SocketSource([pair.listen], (address) => way.network.listen(address), limit);
    const changed = (
      listenWord?: string,
      targetWords?: readonly string[],
      picksNewPort = false,
    ): Ends => {
      const asked = listenWord === undefined ? undefined : readListen(flags, listenWord);
      const stays = !asked ||
        (source.isAt(asked) && !(picksNewPort && asked.port === 0 && source.taken.port !== 0));
      const targets = targetWords ? readTargets(flags, targetWords) : pair.targets;
      if (stays && keyOf(targets) === keyOf(pair.targets)) return ends;
      return this.endsFor({ listen: stays ? source.taken : asked, targets });
    };
    const ends = { source, target, changed, gateway: this.#gatewayFor(pair) };
    return ends;
  }

  #gatewayFor({ listen, targets }: Pair): Ends["gateway"] {
    const { flags, rewriter } = this;
    if (!rewriter) return undefined;
    const addresses = targets.map(({ address }) => address);
    if (
      [listen, ...addresses].some(({ transport }) => TRANSPORTS[transport].framing !== "stream")
    ) {
      flags.refuse(["--host-header"], "is for HTTP, which needs a byte stream at both ends");
    }
    const [host, ...others] = new Set(addresses.map((address) => planHostHeader(flags, address)!));
    if (others.length > 0) {
      flags.refuse(["--host-header"], "cannot tell which target's host to use; name the host");
    }
    return rewriter(host);
  }

  #limitFor(datagrams: boolean): ClientLimit {
    const asked = this.flags.get("-m", clientCount);
    const make = () =>
      this.way.limitFor?.(datagrams) ?? clientLimitFor(asked, datagrams, datagrams ? 1 : 2);
    return asked ? make() : this.#sharedLimits[Number(datagrams)] ??= make();
  }
}

export async function planForwards(
  flags: Flags,
  reporter: Reporter,
  given: Pair | undefined,
  way: Way,
): Promise<Plan> {
  const output = outputFormat(flags, "none");
  const { settings, faults } = planCarrying(flags, reporter, { output });
  const rewriter = flags.has("--host-header")
    ? (await import("../../engine/targets/host_header.ts")).hostRewriter
    : undefined;
  const forwarding = new Forwarding(flags, way, rewriter);
  const addresses: Address[] = [];
  const routeFor = (name: string, pair: Pair): RouteSpec => ({
    name,
    faults,
    ...forwarding.endsFor(pair),
  });
  const noted = (pair: Pair) => {
    addresses.push(pair.listen, ...pair.targets.map(({ address }) => address));
    return pair;
  };
  const describe = (spec: ForwardSpec, note = (pair: Pair) => pair): RouteSpec => ({
    ...routeFor(
      spec.name,
      note({ listen: readListen(flags, spec.listen), targets: readTargets(flags, spec.targets) }),
    ),
    faults: [...faults, ...spec.faults],
    disabled: !spec.enabled,
  });

  const config = flags.text("--config");
  const isToxiproxy = dialectOf(reporter)?.isToxiproxy && flags.has("--control");
  const specs = config === undefined || isToxiproxy
    ? []
    : (await import("../../control/config.ts")).readConfig(config, reporter);
  const first = () => routeFor(DEFAULT_NAME, noted(given!));
  const routes = [
    ...!given ? [] : isOpenEnded(flags) ? [within(DEFAULT_NAME, first)] : [first()],
    ...specs.map((spec) => within(spec.name, () => describe(spec, noted))),
  ];
  refuseNamesakes(routes);
  if (!flags.has("--control") && routes.every(({ disabled }) => disabled)) {
    flags.refuse(["--config"], "has no forward that is enabled; add one, or add --control");
  }
  return {
    settings,
    routes,
    isPlain: way.isPlain && !rewriter && !settings.trace && arePlain(addresses, output),
    describeForward: isOpenEnded(flags) ? describe : undefined,
    start: !isToxiproxy ? undefined : async (_, table) => {
      await (await import("../../engine/warm_up.ts")).warmUp(way.network);
      if (config === undefined) return;
      await (await import("../../control/config.ts")).openConfigLeniently(config, table);
    },
  };
}
