// Chooses how to make each TCP socket. Deno's own are used unless the accelerator has the main
// thread, or an option rules them out.
import { formatSocketAddress, type Listener, type SocketAddress } from "../../base/endpoint.ts";
import { codeOf, failedTo, Failure } from "../../base/errors.ts";
import { familyOf, plainHost } from "../../base/ip.ts";
import type { Reporter } from "../../base/reporter.ts";
import { onAbort, promptly, roughlyAfter } from "../../base/time.ts";
import type { Wire } from "../../base/wire.ts";
import { sourceOn } from "../../os/interfaces.ts";
import { isTuned } from "../../os/socket_options.ts";
import { accelerator } from "../accelerator/accelerator.ts";
import { type AccessRules, gatekeeper } from "../address/access.ts";
import { LOOPBACK_HOST, needsLookup, type Path, pathsTo } from "../address/resolve.ts";
import type { DialTrace, Driver, Location } from "../driver.ts";
import { closeCleanly, listenerOver } from "../listen/acceptor.ts";
import { bindAll } from "../listen/bind.ts";
import { connectWithDeno, listenWithDeno } from "./deno.ts";
import type { TcpSettings } from "./settings.ts";

/** How long a silent address holds up the next one of the same name, as RFC 8305 advises. */
const HEAD_START_MS = 250;

const wantsAccelerator = ({ tuning }: TcpSettings) =>
  accelerator !== undefined && (accelerator.hasMainThread() || isTuned(tuning));

type DialSettings = TcpSettings & { readonly trace?: DialTrace };

function connectAlong(path: Path, settings: DialSettings, signal: AbortSignal): Promise<Wire> {
  const open = () => openSocket(fromInterface(path, settings), settings, signal);
  const found = ({ local }: Wire) => `connected from ${formatSocketAddress(local)}`;
  return settings.trace?.step("connect", formatSocketAddress(path.remote), open, found) ?? open();
}

/** Only the accelerator can name an interface before connecting. Otherwise its address stands for it. */
function fromInterface(path: Path, { tuning: { device } }: TcpSettings): Path {
  const host = device && !accelerator && !path.source && sourceOn(device, path.remote.host);
  return host ? { ...path, source: { host, port: 0 } } : path;
}

async function openSocket(path: Path, settings: TcpSettings, signal: AbortSignal): Promise<Wire> {
  if (!path.source && !wantsAccelerator(settings)) {
    return await connectWithDeno(path.remote, settings, signal);
  }
  const { connect } = await (accelerator?.tcp() ?? import("./node.ts"));
  try {
    return await connect(path, settings, signal);
  } catch (error) {
    const aboutSource = path.source && /^(EADDR|EINVAL|EACCES)/.test(codeOf(error) ?? "");
    throw aboutSource ? failedTo(`use source ${formatSocketAddress(path.source!)}`, error) : error;
  }
}

/** Starts on each path once the one before has failed or had its head start. The first to connect wins. */
function race(paths: Path[], settings: DialSettings, signal: AbortSignal): Promise<Wire> {
  const over = new AbortController();
  const withdraw = onAbort(signal, () => over.abort(signal.reason));
  const errors: unknown[] = [];
  let [started, failed] = [0, 0];
  let cancelWait: (() => void) | undefined;
  return new Promise<Wire>((resolve, reject) => {
    function startNext(): void {
      cancelWait?.();
      if (over.signal.aborted) return reject(over.signal.reason);
      if (started === paths.length) return;
      const at = started++;
      cancelWait = roughlyAfter(HEAD_START_MS, startNext);
      connectAlong(paths[at], settings, over.signal).then((wire) => {
        if (over.signal.aborted) wire.close();
        else resolve(wire);
        over.abort(new Failure("another address answered first"));
      }, (error) => {
        errors[at] = error;
        if (++failed === paths.length) reject(errors[0]);
        else startNext();
      });
    }
    startNext();
  }).finally(() => {
    cancelWait?.();
    withdraw();
  });
}

async function connectToAny(
  target: Required<SocketAddress>,
  settings: DialSettings,
  signal: AbortSignal,
): Promise<Wire> {
  const isName = needsLookup(target.host);
  if (!settings.family && !settings.source && !settings.tuning.device) {
    // Deno races all the addresses of a name by itself, but does not say how each went.
    if (isName && !wantsAccelerator(settings) && !settings.trace) {
      return await connectWithDeno(target, settings, signal);
    }
    if (!isName && target.host !== LOOPBACK_HOST) {
      return await connectAlong(
        { remote: { host: plainHost(target.host), port: target.port } },
        settings,
        signal,
      );
    }
  }
  const lookUp = () => promptly(pathsTo(target, settings));
  const found = (paths: Path[]) => paths.map(({ remote }) => remote.host).join(", ");
  const paths = isName
    ? await (settings.trace?.step("lookup", target.host, lookUp, found) ?? lookUp())
    : await pathsTo(target, settings);
  signal.throwIfAborted();
  if (paths.length === 1) return await connectAlong(paths[0], settings, signal);
  return await race(alternating(paths), settings, signal);
}

/** So that a family that is broken altogether costs one head start. */
function alternating(paths: Path[]): Path[] {
  const families = [...Map.groupBy(paths, ({ remote }) => familyOf(remote.host)).values()];
  return paths.flatMap((_, at) => families.flatMap((family) => family[at] ?? []));
}

async function dialTcp(
  target: Location,
  settings: TcpSettings,
  signal: AbortSignal,
): Promise<Wire> {
  const { trace } = target;
  const wire = await connectToAny(target, trace ? { ...settings, trace } : settings, signal);
  // Dialling a closed local port can land on that very port, and TCP then talks to itself.
  if (wire.local.port !== wire.remote.port || wire.local.host !== wire.remote.host) return wire;
  wire.reset();
  throw new Failure("connection refused", "ECONNREFUSED");
}

async function listenTcp(
  address: Required<SocketAddress>,
  settings: TcpSettings,
  access: AccessRules,
  reporter: Reporter,
): Promise<Listener<Wire>> {
  // Deno cannot keep IPv4 clients off `::`. Without libc they are turned away after accepting.
  const ipv6Only = settings.family === 6 || address.host === "::";
  const open = accelerator && (ipv6Only || settings.sharesPort || wantsAccelerator(settings))
    ? (await accelerator.tcp()).listen
    : listenWithDeno;
  const bound = await bindAll(address, settings.family, (binding) => open(binding, settings));
  const admits = gatekeeper(access, reporter);
  return listenerOver(
    "TCP",
    bound,
    reporter,
    ({ remote }) => !(ipv6Only && familyOf(remote.host) === 4) && admits(remote),
    access.closes ? closeCleanly : undefined,
  );
}

export function tcpDriver(
  settings: TcpSettings,
  access: AccessRules,
  reporter: Reporter,
): Driver<Wire> {
  return {
    dial: (target, signal) => dialTcp(target, settings, signal),
    listen: (location) => listenTcp(location, settings, access, reporter),
  };
}
