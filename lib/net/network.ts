// The two ways to get an endpoint from an address. Every transport is reached through them.
import type { Endpoint, Listener } from "../base/endpoint.ts";
import { codeOf, failedTo } from "../base/errors.ts";
import type { Reporter } from "../base/reporter.ts";
import { withDeadline } from "../base/time.ts";
import { type Wire, writeAll } from "../base/wire.ts";
import { type Address, formatAddress } from "./address/address.ts";
import type { IpSettings } from "./address/ip_settings.ts";
import { type Driver, endpointDriver } from "./driver.ts";
import { closingOnFailure } from "./handshake.ts";
import { proxyHint } from "./proxy/environment.ts";
import type { NetSettings } from "./settings.ts";
import { tcpDriver } from "./tcp/tcp.ts";
import { type Transport, TRANSPORTS } from "./transports.ts";

const UNREACHED = /^(ECONNREFUSED|ETIMEDOUT|E(HOST|NET)UNREACH|ENOTFOUND|EAI_AGAIN)$/;

function tcpWires({ tcp, proxy, access, reporter }: NetSettings): Driver<Wire> {
  const direct = tcpDriver(tcp, access, reporter);
  if (!proxy) return direct;
  const proxied = import("./proxy/dial.ts").then(({ proxyDial }) =>
    proxyDial(direct, proxy, reporter)
  );
  return { ...direct, dial: async (target, signal) => await (await proxied)(target, signal) };
}

/** Builds each transport from its own settings, the first time that it is used. */
export class Network {
  readonly reporter: Reporter;
  /** Bare TCP connections, through the proxy if there is one. */
  readonly wires: Driver<Wire>;
  readonly #settings: NetSettings;
  readonly #drivers: Partial<Record<Transport, Promise<Driver>>> = {};
  readonly #streams: Partial<Record<Transport, Promise<Driver<Wire>>>> = {};

  constructor(settings: NetSettings) {
    this.reporter = settings.reporter;
    this.wires = tcpWires(settings);
    this.#settings = settings;
  }

  /** The same network, with its status going elsewhere. */
  reportingTo(reporter: Reporter): Network {
    return new Network({ ...this.#settings, reporter });
  }

  /** The network for a target that may name its own source. */
  from(source: IpSettings["source"]): Network {
    if (!source) return this;
    const { tcp, udp } = this.#settings;
    return new Network({ ...this.#settings, tcp: { ...tcp, source }, udp: { ...udp, source } });
  }

  driver(transport: Transport): Promise<Driver> {
    const row = TRANSPORTS[transport];
    return this.#drivers[transport] ??= row.framing === "stream"
      ? this.stream(transport).then((wires) => endpointDriver(row.protocol, wires))
      : row.build(this.#settings, this.wires);
  }

  /** The wires of a transport that is a byte stream. */
  stream(transport: Transport): Promise<Driver<Wire>> {
    const row = TRANSPORTS[transport];
    if (row.framing !== "stream") throw new Error(`${transport} is no byte stream`);
    return this.#streams[transport] ??= row.build(this.#settings, this.wires);
  }

  /** A driver whose connections begin with `opening`, ahead of any TLS or upgrade. */
  async #driverWith(opening: Uint8Array, transport: Transport): Promise<Driver> {
    const row = TRANSPORTS[transport];
    const opened = (wires: Driver<Wire>): Driver<Wire> => ({
      ...wires,
      async dial(target, signal) {
        const wire = await wires.dial(target, signal);
        await closingOnFailure(wire, signal, () => writeAll(wire, opening));
        return wire;
      },
    });
    if (row.framing !== "stream") return await row.build(this.#settings, opened(this.wires));
    const wires = row.over === "tcp"
      ? await row.build(this.#settings, opened(this.wires))
      : opened(await this.stream(transport));
    return endpointDriver(row.protocol, wires);
  }

  /** Fails with a line that names the address and the cause. */
  async dial(address: Address, signal?: AbortSignal, opening?: Uint8Array): Promise<Endpoint> {
    const { transport } = address;
    try {
      const driver =
        await (opening ? this.#driverWith(opening, transport) : this.driver(transport));
      const open = (signal: AbortSignal) => driver.dial(address, signal);
      return await withDeadline(
        this.#settings.connectTimeout,
        signal,
        open,
        (late) => late.close(),
      );
    } catch (error) {
      const failure = failedTo(`connect to ${formatAddress(address)}`, error);
      failure.message += this.hintFor(address, codeOf(error));
      throw failure;
    }
  }

  /** What to add to the error of a dial that failed with this code. */
  hintFor(address: Address, code: string | undefined): string {
    const direct = !this.#settings.proxy && TRANSPORTS[address.transport].over === "tcp";
    return direct && UNREACHED.test(code ?? "") ? proxyHint(address) : "";
  }

  /** Resolves once clients can connect. Fails with a line that names the address and the cause. */
  listen(address: Address): Promise<Listener> {
    return listenWith(this.driver(address.transport), address);
  }

  /** The same for a byte stream, on whose clients a handshake has yet to run. */
  listenForWires(address: Address): Promise<Listener<Wire>> {
    return listenWith(this.stream(address.transport), address);
  }
}

async function listenWith<Client>(
  driver: Promise<Driver<Client>>,
  address: Address,
): Promise<Listener<Client>> {
  try {
    return await (await driver).listen(address);
  } catch (error) {
    throw failedTo(`listen on ${formatAddress(address)}`, error);
  }
}
