// `--record`: writes what every network endpoint carries to a pcapng file.
import { type Origin, originOf, piecesOf } from "../../base/chunk.ts";
import { atExit } from "../../base/cleanup.ts";
import { type Endpoint, formatSocketAddress, type SocketAddress } from "../../base/endpoint.ts";
import { causeOf, ignore, UsageError } from "../../base/errors.ts";
import { type Reporter, throttledWarning } from "../../base/reporter.ts";
import type { Tap } from "./tap.ts";
import type { Leg } from "../numbers.ts";
import { PcapngWriter } from "./pcapng_writer.ts";
import { StandIns, stationOf } from "./stand_ins.ts";
import { Lane, TcpEnd } from "./synthesis.ts";
import { watch, type Witness } from "./watch.ts";

function create(path: string): Deno.FsFile {
  try {
    return Deno.openSync(path, { write: true, createNew: true, mode: 0o600 });
  } catch (error) {
    const why = error instanceof Deno.errors.AlreadyExists
      ? "it exists already; remove it or choose another name"
      : causeOf(error);
    throw new UsageError(`cannot record to ${path}: ${why}`);
  }
}

export class Recorder implements Tap {
  readonly #file: Deno.FsFile;
  readonly #writer: PcapngWriter;
  readonly #standIns = new StandIns();
  /** The open connections, by their addresses. */
  readonly #open = new Map<string, Leg>();
  readonly #warn: (message: string) => void;
  readonly #withdraw: () => void;

  constructor(readonly path: string, application: string, readonly reporter: Reporter) {
    this.#file = create(path);
    this.#warn = throttledWarning(reporter);
    this.#writer = new PcapngWriter(this.#file, application, (error) => {
      reporter.error(`cannot record to ${path}: ${causeOf(error)}; traffic goes on unrecorded`);
    });
    this.#withdraw = atExit(() => this.#writer.flush());
  }

  attach(endpoint: Endpoint, leg: Leg): Endpoint {
    if (this.#writer.failed) return endpoint;
    const { protocol, framing } = endpoint;
    const [client, server] = endsOf(endpoint, leg);
    const title = `${protocol} from ${formatSocketAddress(client)} to ${
      formatSocketAddress(server)
    }`;
    const twin = client.port === undefined ? undefined : this.#open.get(title);
    // When netrex connects to itself, either end sees all that there is.
    if (twin && twin !== leg) return endpoint;
    if (!twin) this.#open.set(title, leg);
    // Two channels of a tunnel can have the same addresses, and must not run into each other.
    const up = this.#laneBetween(twin ? { host: client.host } : client, server, leg);
    const comment = !twin && /^(TCP|UDP)$/.test(protocol) ? undefined : title;
    const [own, peer] = framing === "datagram"
      ? this.#datagramWitnesses(endpoint, up, comment)
      : inOwnOrder(TcpEnd.connect(up, comment), leg);
    return watch(endpoint, own, peer, () => twin || this.#open.delete(title));
  }

  #laneBetween(client: SocketAddress, server: SocketAddress, leg: Leg): Lane {
    const from = stationOf(client) ?? this.#standIns.client();
    return new Lane(this.#writer, leg, from, stationOf(server) ?? this.#standIns.server(server));
  }

  #datagramWitnesses(endpoint: Endpoint, up: Lane, comment?: string): [Witness, Witness] {
    const { leg } = up;
    const lanesOf = (up: Lane) => inOwnOrder([up, new Lane(up.writer, leg, up.to, up.from)], leg);
    let [lanes, { remote }] = [lanesOf(up), endpoint];
    let last: { origin: Origin; lane: Lane } | undefined;
    const laneFor = (side: 0 | 1, origin: Origin | undefined): Lane => {
      // A group or a broadcast is answered by many, each from an address of its own.
      if (origin) {
        if (origin !== last?.origin) {
          last = { origin, lane: this.#laneBetween(origin.remote, origin.local, leg) };
        }
        return last.lane;
      }
      // A client moves on to a name's next address when the first proves closed.
      if (endpoint.remote !== remote) {
        remote = endpoint.remote;
        lanes = lanesOf(this.#laneBetween(...endsOf(endpoint, leg), leg));
      }
      return lanes[side];
    };
    const witness = (side: 0 | 1): Witness => ({
      send: (chunk) => {
        this.#writeDatagram(laneFor(side, side ? originOf(chunk) : undefined), chunk, comment);
        comment = undefined;
      },
      finish: ignore,
      reset: ignore,
    });
    return [witness(0), witness(1)];
  }

  #writeDatagram(lane: Lane, chunk: Uint8Array, comment: string | undefined): void {
    if (chunk.length <= lane.maxDatagram) return lane.datagram(chunk, comment);
    this.#warn(`a datagram of ${chunk.length} bytes is too long for UDP, and is recorded in parts`);
    for (const piece of piecesOf(chunk, lane.maxDatagram)) lane.datagram(piece, comment);
  }

  async close(runFailed: boolean): Promise<boolean> {
    const { path, reporter } = this;
    this.#withdraw();
    this.#writer.flush();
    this.#file.close();
    const { packets, failed } = this.#writer;
    // An empty file would only be in the way of the next try.
    if (runFailed && packets === 0) await Deno.remove(path).catch(ignore);
    else if (failed) reporter.error(`the recording in ${path} is incomplete`);
    else reporter.detail("recorded", `Recorded ${packets} packets in ${path}`, { path, packets });
    return !failed;
  }
}

function endsOf({ local, remote }: Endpoint, leg: Leg): [SocketAddress, SocketAddress] {
  return inOwnOrder([local, remote], leg);
}

/** Turns client and server into this end and the other, or back again. */
function inOwnOrder<End>([first, second]: [End, End], leg: Leg): [End, End] {
  return leg === "outbound" ? [first, second] : [second, first];
}
