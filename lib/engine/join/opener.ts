// Makes the endpoints of one side.
import { atExit } from "../../base/cleanup.ts";
import {
  type Endpoint,
  type Listener,
  type SocketAddress,
  wrapEndpoint,
} from "../../base/endpoint.ts";
import { codeOf, failedTo } from "../../base/errors.ts";
import { GRACE_MS, onAbort, sleep } from "../../base/time.ts";
import { wireEndpoint, writeAll } from "../../base/wire.ts";
import { childEndpoint, type ChildSettings, commandName, variablesFor } from "../../local/child.ts";
import { fileEndpoint, inspect } from "../../local/file.ts";
import { chunksFrom, endpointOver, TERMINAL } from "../../local/halves.ts";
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
import { writtenOnly } from "./stages.ts";
import { isSocket, type Resource, type Side } from "./side.ts";
import { retrying } from "../../base/redial.ts";
import type { Route } from "../route.ts";
import type { Runtime } from "../runtime.ts";
import { listenOnAll } from "../sources/socket.ts";

export class Opener {
  /** Each resolves once a command has exited, and its failure has been reported. */
  readonly commands = new Set<Promise<void>>();
  readonly runtime: Runtime;
  /** Where it listens, once it does. */
  bound: readonly SocketAddress[] = [];
  readonly #opened = Promise.withResolvers<void>();
  readonly #network?: Network;
  #listening?: Promise<Listener>;
  #accepting: Promise<unknown> = Promise.resolve();

  /** In a run that `repeats`, one failure does not decide the exit status. */
  constructor(readonly side: Side, readonly route: Route, readonly repeats: boolean) {
    const { resource } = side;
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
  }

  /** For a side that listens. */
  listener(): Promise<Listener> {
    const resource = this.side.resource as Resource & { kind: "listen" };
    return this.#listening ??= this.#retrying(async () => {
      const listen = this.#network!.listen.bind(this.#network);
      const [socket] = await listenOnAll([resource.address], listen, this.route);
      const listener = resource.datagrams === "each" ? clientForEachDatagram(socket) : socket;
      onAbort(this.runtime.stopping, () => listener.close());
      this.bound = socket.addresses;
      this.#opened.resolve();
      return listener;
    });
  }

  /** `other` is the other side, if that is open already. Rejects once the runtime is stopping. */
  async open(other?: Endpoint): Promise<Endpoint> {
    const { resource, output } = this.side;
    const endpoint = resource.kind === "listen"
      ? await this.#accept(resource)
      : await this.#retrying(() => this.#open(resource, other));
    if (!output) return this.shaped(endpoint);
    const sink = await this.#open(output).catch((error) => {
      endpoint.reset();
      throw error;
    });
    const close = () => [endpoint, sink].forEach((each) => each.close());
    // The side must stop giving data when its output fails.
    const writer = sink.writable.getWriter();
    writer.closed.catch(close);
    const writable = new WritableStream<Uint8Array>({
      write: (chunk) => writer.write(chunk),
      close: () => writer.close(),
    });
    return this.shaped(wrapEndpoint(endpoint, { writable, close, reset: close }));
  }

  shaped(endpoint: Endpoint): Endpoint {
    const { resource, isRead, stages } = this.side;
    // A command that is not read ends by exiting.
    if (isRead || resource.kind === "command") return withStages(endpoint, stages);
    // A socket is still read, since closing one with unread data would reset it.
    const source = isSocket(resource)
      ? endpoint
      : wrapEndpoint(endpoint, { readable: ReadableStream.from<Uint8Array>([]) });
    const awaitsPeer = isSocket(resource) && endpoint.framing !== "datagram";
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
    if (!client) throw this.runtime.stopping.reason;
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
          return this.#datagramsInstead(address.host, error);
        });
        reportConnected(reporter, endpoint);
        return endpoint;
      }
      case "file": {
        const { path } = resource.file;
        if (!inspect(path)?.isSocket) return await fileEndpoint(resource.file, stopping);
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
        return this.#stdio(resource.terminal);
      default:
        return echo(other ?? { framing: "stream" });
    }
  }

  /** A path does not show which kind of socket it is, and /dev/log is either. */
  async #datagramsInstead(path: string, failure: Error): Promise<Endpoint> {
    if (!/wrong type for socket/i.test(failure.message)) throw failure;
    const { unixgramDriver } = await import("../../net/unix/datagram.ts");
    const { reporter, stopping } = this.runtime;
    return await unixgramDriver(reporter, {}).dial({ host: path, port: 0 }, stopping)
      .catch((error) => Promise.reject(failedTo(`connect to ${path}`, error)));
  }

  #command(settings: ChildSettings, other?: Endpoint): Endpoint {
    const { runtime } = this;
    // Only a socket has an id, and an address worth telling.
    const variables = other?.id ? variablesFor(other, dialectOf(runtime.reporter)) : {};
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
