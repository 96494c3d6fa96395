// Makes the endpoints of one side.
import { atExit } from "../../base/cleanup.ts";
import {
  type Endpoint,
  type Listener,
  type SocketAddress,
  wrapEndpoint,
} from "../../base/endpoint.ts";
import { codeOf, failedTo } from "../../base/errors.ts";
import type { Reporter } from "../../base/reporter.ts";
import { formatDuration } from "../../base/text.ts";
import { after, GRACE_MS, onAbort, sleep } from "../../base/time.ts";
import { wireEndpoint, writeAll } from "../../base/wire.ts";
import { childEndpoint, type ChildSettings, commandName, variablesFor } from "../../local/child.ts";
import { fileEndpoint, inspect, keepAccessTime } from "../../local/file.ts";
import { chunksFrom, endpointOver, halvesOf, TERMINAL } from "../../local/halves.ts";
import { echo } from "../../local/responder.ts";
import { dialectOf } from "../../local/status.ts";
import { virtualPort } from "../../local/virtual_port.ts";
import { Network } from "../../net/network.ts";
import { dialUnix } from "../../net/unix/stream.ts";
import { openOutput, openStdin } from "../../os/stdio.ts";
import { setUpTerminal, type TerminalSetup } from "../../os/termios.ts";
import { reportAccepted, reportConnected } from "../events.ts";
import { clientForEachDatagram, mergedClients } from "./datagram_clients.ts";
import { withStages } from "../../stages/staged.ts";
import { splitEndpoint } from "./split.ts";
import { copying, writtenOnly } from "./stages.ts";
import { isSocket, type Resource, type Side } from "./side.ts";
import { retrying } from "../../base/redial.ts";
import type { Route } from "../route.ts";
import type { Runtime } from "../runtime.ts";
import type { Stage } from "../../base/stage.ts";
import type { UnixSettings } from "../../net/unix/settings.ts";
import { listenForOneHandshake, triesOneHandshake } from "../sources/one_handshake.ts";
import { listenOnAll } from "../sources/socket.ts";

function closingWhenIdle(listener: Listener, patience: number, reporter: Reporter): Listener {
  const { protocol, addresses } = listener;
  const giveUp = () => {
    reporter.warn(`no client came for ${formatDuration(patience)}`);
    listener.close();
  };
  const accept = () => listener.accept().finally(after(patience, giveUp));
  return { protocol, addresses, accept, close: () => listener.close() };
}

export class Opener {
  readonly runtime: Runtime;
  /** Where it listens, once it does. */
  bound: readonly SocketAddress[] = [];
  readonly #opened = Promise.withResolvers<void>();
  readonly #network?: Network;
  readonly #output?: Opener;
  #stages: readonly Stage[];
  #listening?: Promise<Listener>;
  #accepting: Promise<unknown> = Promise.resolve();

  /**
   * In a run that `repeats`, one failure does not decide the exit status. Each of `commands`
   * resolves once a command has exited, and its failure has been reported.
   */
  constructor(
    readonly side: Side,
    readonly route: Route,
    readonly repeats: boolean,
    readonly commands = new Set<Promise<void>>(),
  ) {
    const { resource, output } = side;
    this.#stages = side.stages;
    this.#output = output && new Opener(output, route, repeats, commands);
    this.runtime = route.runtime;
    if (resource.kind === "listen") this.#network = new Network(resource.net);
    if (resource.kind === "target") {
      this.#network = new Network(resource.net).from(resource.target.source);
    }
  }

  /** Resolves once it listens. */
  get listening(): Promise<void> {
    return this.#opened.promise;
  }

  /** Does now what may need rights that are about to be given up. */
  async prepare(): Promise<void> {
    const { resource } = this.side;
    if (resource.kind === "listen") await this.listener();
    if (resource.kind === "target") await this.#network!.driver(resource.target.address.transport);
    await this.#output?.prepare();
  }

  /** For a side that listens. */
  listener(): Promise<Listener> {
    const resource = this.side.resource as Resource & { kind: "listen" };
    return this.#listening ??= this.#retrying(async () => {
      const { address, net, datagrams, patience } = resource;
      const triesOne = !this.repeats && this.side.retry.times === 0 &&
        triesOneHandshake(address, net);
      const listen = (at: typeof address) =>
        triesOne ? listenForOneHandshake(at, net, this.runtime) : this.#network!.listen(at);
      const [socket] = await listenOnAll([address], listen, this.route);
      const clients = datagrams === "each" ? clientForEachDatagram(socket) : socket;
      const listener = patience
        ? closingWhenIdle(clients, patience, this.runtime.reporter)
        : clients;
      onAbort(this.runtime.stopping, () => listener.close());
      this.bound = socket.addresses;
      this.#opened.resolve();
      return listener;
    });
  }

  /** To be called before any endpoint is made. */
  async openCopy(): Promise<void> {
    const path = this.side.copyPath;
    if (path === undefined) return;
    // A FIFO that is also read does not wait for a reader.
    const open = { write: true, create: true, append: true, read: inspect(path)?.isFifo ?? false };
    const file = await fileEndpoint({ path, open, terminal: [] }, this.runtime.stopping);
    this.runtime.atEnd(() => file.close());
    this.#stages = [...this.#stages, copying(halvesOf(file).write)];
  }

  /** `other` is the other side, if that is open already. Rejects once the runtime is stopping. */
  async open(other?: Endpoint): Promise<Endpoint> {
    const { resource } = this.side;
    const endpoint = resource.kind === "listen"
      ? await this.#accept(resource)
      : await this.#retrying(() => this.#open(resource, other));
    return await this.adopt(endpoint, other);
  }

  /** Takes over a bare endpoint of this side, and gives it its stages and its output. */
  async adopt(endpoint: Endpoint, other?: Endpoint): Promise<Endpoint> {
    const source = this.#shaped(endpoint);
    if (!this.#output) return source;
    const sink = await this.#output.open(other ?? endpoint).catch((error) => {
      source.reset();
      throw error;
    });
    return splitEndpoint(source, sink);
  }

  #shaped(endpoint: Endpoint): Endpoint {
    const [{ resource, isRead }, stages] = [this.side, this.#stages];
    // A command that is not read ends by exiting.
    if (isRead || resource.kind === "command") return withStages(endpoint, stages);
    // A socket is still read, since closing one with unread data would reset it.
    const source = isSocket(resource)
      ? endpoint
      : wrapEndpoint(endpoint, { readable: ReadableStream.from<Uint8Array>([]) });
    // socat does not wait for a peer that it has not told of the end.
    const isUntold = this.side.isEndless && dialectOf(this.runtime.reporter) !== undefined;
    const awaitsPeer = isSocket(resource) && endpoint.framing !== "datagram" && !isUntold;
    return withStages(source, [...stages, writtenOnly(awaitsPeer)]);
  }

  #retrying<Result extends object>(attempt: () => Promise<Result>): Promise<Result> {
    return retrying(attempt, this.side.retry, this.runtime.stopping, this.runtime.reporter);
  }

  async #accept({ datagrams }: Resource & { kind: "listen" }): Promise<Endpoint> {
    const listener = await this.listener();
    if (datagrams === "merged") return mergedClients(listener);
    const client = await (this.#accepting = this.#accepting.then(() => listener.accept())) as
      | Endpoint
      | undefined;
    if (!client) {
      this.runtime.stop();
      throw this.runtime.stopping.reason;
    }
    if (!this.repeats) listener.close();
    reportAccepted(this.runtime.reporter, client);
    return client;
  }

  async #open(resource: Resource, other?: Endpoint): Promise<Endpoint> {
    const { stopping, reporter } = this.runtime;
    switch (resource.kind) {
      case "target": {
        const { address } = resource.target;
        const endpoint = await this.#network!.dial(address, stopping).catch((error) => {
          if (address.transport !== "unix") throw error;
          return this.#datagramsInstead(address.host, error, resource.net.unix);
        });
        reportConnected(reporter, endpoint);
        return endpoint;
      }
      case "file": {
        const { path, open } = resource.file;
        if (open.inherited || !inspect(path)?.isSocket) {
          return await fileEndpoint(resource.file, stopping);
        }
        return await dialUnix({ host: path, port: 0 }).then(
          (wire) => wireEndpoint(wire, "Unix"),
          (error) => this.#datagramsInstead(path, failedTo(`connect to ${path}`, error)),
        );
      }
      case "pty":
        return await virtualPort(resource.port, reporter, stopping);
      case "command":
        return this.#command(resource.child, other);
      case "stdio":
        if (resource.keepsAtime) keepAccessTime(0);
        return this.#stdio(resource.terminal);
      default:
        return echo(other ?? { framing: "stream" });
    }
  }

  /** A path does not show which kind of socket it is, and /dev/log is either. */
  async #datagramsInstead(
    path: string,
    failure: Error,
    settings: UnixSettings = {},
  ): Promise<Endpoint> {
    if (!/wrong type for socket/i.test(failure.message)) throw failure;
    const { unixgramDriver } = await import("../../net/unix/datagram.ts");
    const { reporter, stopping } = this.runtime;
    return await unixgramDriver(reporter, settings).dial({ host: path, port: 0 }, stopping)
      .catch((error) => Promise.reject(failedTo(`connect to ${path}`, error)));
  }

  #command(settings: ChildSettings, other?: Endpoint): Endpoint {
    const { runtime } = this;
    // Only a socket has an id, and an address worth telling.
    const variables = variablesFor(other?.id ? other : undefined, dialectOf(runtime.reporter));
    const child = childEndpoint(settings, variables);
    const reported = child.exited.then((status) => {
      this.commands.delete(reported);
      if (status === 0) return;
      runtime.reporter.error(`'${commandName(settings)}' exited with status ${status}`);
      if (!this.repeats) runtime.failed = true;
    });
    this.commands.add(reported);
    // The other side gets a moment to end by itself, but not to go on sending to nobody.
    return wrapEndpoint(child, { gone: child.gone!.then(() => sleep(GRACE_MS)) });
  }

  #stdio(terminal: TerminalSetup): Endpoint {
    const isTerminal = Deno.stdin.isTerminal();
    if (isTerminal) atExit(setUpTerminal(0, terminal));
    const [read, stdout] = [chunksFrom(openStdin()), openOutput("stdout")];
    let watching: Promise<void> | undefined;
    return endpointOver(isTerminal ? TERMINAL : "stdio", {
      read: () => read().catch((error) => Promise.reject(failedTo("read stdin", error))),
      write: (chunk) => {
        watching ??= stdout.readerLeft?.().then(() => this.runtime.abandon());
        return writeAll(stdout, chunk).catch((error) => {
          // A reader that has had enough, as `head` does, is no error.
          if (codeOf(error) !== "EPIPE") throw failedTo("write to stdout", error);
          this.runtime.abandon();
        });
      },
      closeWrite() {},
    }, {});
  }
}
