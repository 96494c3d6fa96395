// Chooses how to make each TCP socket. Deno's own are used unless an option rules them out.
import { formatSocketAddress, type Listener, type SocketAddress } from "../../base/endpoint.ts";
import { codeOf, failedTo, Failure } from "../../base/errors.ts";
import { familyOf } from "../../base/ip.ts";
import type { Reporter } from "../../base/reporter.ts";
import { withDeadline } from "../../base/time.ts";
import type { Wire } from "../../base/wire.ts";
import { LINUX_PATHS } from "../../os/platform.ts";
import { isTuned } from "../../os/socket_options.ts";
import { type AccessRules, gatekeeper } from "../address/access.ts";
import { needsLookup, type Path, pathsTo } from "../address/resolve.ts";
import type { Driver } from "../driver.ts";
import { listenerOver } from "../listen/acceptor.ts";
import { bindAll } from "../listen/bind.ts";
import { connectWithDeno, listenWithDeno } from "./deno.ts";
import type { TcpSettings } from "./settings.ts";

/** How long a silent address may hold up the next one of the same name. */
const ADDRESS_TIMEOUT_MS = 3_000;

async function connectAlong(path: Path, settings: TcpSettings, signal: AbortSignal): Promise<Wire> {
  if (!path.source && !(LINUX_PATHS && isTuned(settings.tuning))) {
    return await connectWithDeno(path.remote, settings, signal);
  }
  const { connect } = LINUX_PATHS ? await import("./libc.ts") : await import("./node.ts");
  return await connect(path, settings, signal).catch((error) => {
    const aboutSource = path.source && /^(EADDR|EINVAL|EACCES)/.test(codeOf(error) ?? "");
    throw aboutSource ? failedTo(`use source ${formatSocketAddress(path.source!)}`, error) : error;
  });
}

async function connectToAny(
  target: Required<SocketAddress>,
  settings: TcpSettings,
  signal: AbortSignal,
): Promise<Wire> {
  // Deno races all the addresses of a name by itself.
  if (
    needsLookup(target.host) && !settings.family && !settings.source && !isTuned(settings.tuning)
  ) {
    return await connectWithDeno(target, settings, signal);
  }
  const paths = await pathsTo(target, settings);
  let firstError: unknown;
  for (const path of paths) {
    signal.throwIfAborted();
    const attempt = (signal: AbortSignal) => connectAlong(path, settings, signal);
    try {
      if (path === paths.at(-1)) return await attempt(signal);
      return await withDeadline(ADDRESS_TIMEOUT_MS, signal, attempt, (late) => late.close());
    } catch (error) {
      firstError ??= error;
    }
  }
  throw firstError;
}

async function dialTcp(
  target: Required<SocketAddress>,
  settings: TcpSettings,
  signal: AbortSignal,
): Promise<Wire> {
  const wire = await connectToAny(target, settings, signal);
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
  const open = LINUX_PATHS && (ipv6Only || isTuned(settings.tuning))
    ? (await import("./libc.ts")).listenWithLibc
    : listenWithDeno;
  const bound = await bindAll(address, settings.family, (binding) => open(binding, settings));
  const admits = gatekeeper(access, reporter);
  return listenerOver(
    "TCP",
    bound,
    reporter,
    ({ remote }) => !(ipv6Only && familyOf(remote.host) === 4) && admits(remote),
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
