// Chooses how to make each TCP socket. Deno's own are used unless an option rules them out.
import { formatSocketAddress, type Listener, type SocketAddress } from "../../base/endpoint.ts";
import { codeOf, failedTo, Failure } from "../../base/errors.ts";
import { familyOf } from "../../base/ip.ts";
import { withDeadline } from "../../base/time.ts";
import type { Wire } from "../../base/wire.ts";
import { LINUX_PATHS } from "../../os/platform.ts";
import { isTuned } from "../../os/socket_options.ts";
import { listenerOver } from "../listen/acceptor.ts";
import { gatekeeper } from "../address/access.ts";
import { bindAll } from "../listen/bind.ts";
import type { NetOptions } from "../settings.ts";
import { needsLookup, type Path, pathsTo } from "../address/resolve.ts";
import { connectWithDeno, listenWithDeno } from "./deno.ts";

/** How long a silent address may hold up the next one of the same name. */
const ADDRESS_PATIENCE_MS = 3_000;

async function connectAlong(path: Path, options: NetOptions, signal: AbortSignal): Promise<Wire> {
  if (!path.source && !(LINUX_PATHS && isTuned(options.tuning))) {
    return await connectWithDeno(path.remote, options, signal);
  }
  const { connect } = LINUX_PATHS ? await import("./libc.ts") : await import("./node.ts");
  return await connect(path, options, signal).catch((error) => {
    const aboutSource = path.source && /^(EADDR|EINVAL|EACCES)/.test(codeOf(error) ?? "");
    throw aboutSource ? failedTo(`use source ${formatSocketAddress(path.source!)}`, error) : error;
  });
}

async function connectToAny(
  target: Required<SocketAddress>,
  options: NetOptions,
  signal: AbortSignal,
): Promise<Wire> {
  // Deno races all the addresses of a name by itself.
  if (needsLookup(target.host) && !options.family && !options.source && !isTuned(options.tuning)) {
    return await connectWithDeno(target, options, signal);
  }
  const paths = await pathsTo(target, options);
  let firstError: unknown;
  for (const path of paths) {
    signal.throwIfAborted();
    const attempt = (signal: AbortSignal) => connectAlong(path, options, signal);
    try {
      if (path === paths.at(-1)) return await attempt(signal);
      return await withDeadline(ADDRESS_PATIENCE_MS, signal, attempt, (late) => late.close());
    } catch (error) {
      firstError ??= error;
    }
  }
  throw firstError;
}

export async function dialTcp(
  target: Required<SocketAddress>,
  options: NetOptions,
  signal: AbortSignal,
): Promise<Wire> {
  const wire = await connectToAny(target, options, signal);
  // Dialling a closed local port can land on that very port, and TCP then talks to itself.
  if (wire.local.port !== wire.remote.port || wire.local.host !== wire.remote.host) return wire;
  wire.reset();
  throw new Failure("connection refused", "ECONNREFUSED");
}

export async function listenTcp(
  address: Required<SocketAddress>,
  options: NetOptions,
): Promise<Listener<Wire>> {
  // Deno cannot keep IPv4 clients off `::`. Without libc they are turned away after accepting.
  const ipv6Only = options.family === 6 || address.host === "::";
  const open = LINUX_PATHS && (ipv6Only || isTuned(options.tuning))
    ? (await import("./libc.ts")).listenWithLibc
    : listenWithDeno;
  const bound = await bindAll(address, options.family, (binding) => open(binding, options));
  const admits = gatekeeper(options.access, options.reporter);
  return listenerOver(
    "TCP",
    bound,
    options.reporter,
    ({ remote }) => !(ipv6Only && familyOf(remote.host) === 4) && admits(remote),
  );
}
