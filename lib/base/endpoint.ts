import type { BatchWriter } from "./batch_writer.ts";
import type { BatchReader } from "./batch_reader.ts";
import { Backoff } from "./time.ts";

/** One end of a socket. A Unix socket has its path as `host`, and no port. */
export interface SocketAddress {
  readonly host: string;
  readonly port?: number;
}

/** The far end of a connection. */
export interface PeerAddress extends SocketAddress {
  /** Only over TLS, and only if it was verified. */
  readonly certificate?: PeerCertificate;
}

export interface PeerCertificate {
  /** On one line, as in `O=Example, CN=example.org`. */
  readonly subject: string;
  readonly issuer: string;
  readonly commonName?: string;
  /** Each field's short name, such as `CN`, and its value with no escapes. */
  readonly subjectFields: readonly (readonly [name: string, value: string])[];
  readonly issuerFields: PeerCertificate["subjectFields"];
  /** The host names and IP addresses that it is for. */
  readonly names: readonly string[];
}

/** Whether chunk boundaries mean something: `datagram` may lose them whole, `message` may not. */
export type Framing = "stream" | "datagram" | "message";

/** How the router reads and writes an accelerated endpoint. For a part that is left out, it uses the stream. */
export interface BatchIo {
  readonly batchReader?: Pick<BatchReader, "read">;
  readonly batchWriter?: BatchWriter;
}

/**
 * Anything that the router can connect: a socket, a UDP peer, a child, stdio or a generator.
 *
 * Whoever reads a chunk owns it. A writable only borrows a chunk, until that write settles.
 * Whoever obtains an endpoint closes it, or hands it to the router, which then does.
 */
export interface Endpoint {
  readonly id: number;
  /** As shown in status lines: TCP, UDP, TLS and so on. */
  readonly protocol: string;
  readonly framing: Framing;
  readonly local: SocketAddress;
  readonly remote: PeerAddress;
  /** Closes at the other end's half-close. Fails only after all that arrived has been read. */
  readonly readable: ReadableStream<Uint8Array>;
  /** Closing it is a half-close and aborting it a reset. After a failed write, `readable` ends. */
  readonly writable: WritableStream<Uint8Array>;
  /**
   * An accelerated, TLS or tunnelled endpoint has this, until one of its streams is asked for. The router
   * uses it in place of them, so batches stay whole and an idle connection needs no stream.
   */
  readonly batchIo?: BatchIo;
  /** Resolves if the other end stops taking data for good, as when a child exits. */
  readonly gone?: Promise<void>;
  /**
   * Resolves if the other end says that it will take no more, as a WebSocket's close frame does.
   * Unlike `gone`, it closes nothing by itself: a command may still be at work on what was sent.
   */
  readonly hungUp?: Promise<void>;
  /** Bytes written that the other end has yet to acknowledge, or -1 if it never will. */
  backlog?(): number;
  /** When data last went out, if that can be long after a write. */
  lastWrittenAt?(): number;
  /** Releases everything, and settles any waiting read or write. May be called again. */
  close(): void;
  /** Closes so that the other end sees an error, where the transport can say so. */
  reset(): void;
}

/** A source of clients. */
export interface Listener<Client = Endpoint> {
  readonly protocol: string;
  /** Where it really listens, with the port that it was given. */
  readonly addresses: readonly SocketAddress[];
  /** The next client, or nothing once closed. One call at a time. No client can make it fail. */
  accept(): Promise<Client | undefined>;
  /** Stops accepting. Clients already handed out live on. */
  close(): void;
}

/**
 * Waits until the other end has acknowledged all that was written. False if the connection broke
 * first, or if nothing moved for `timeout` ms.
 */
export async function delivered(endpoint: Endpoint, timeout = Infinity): Promise<boolean> {
  const backoff = new Backoff(1, 20);
  let [previous, movedAt] = [0, 0];
  while (true) {
    const backlog = endpoint.backlog?.() ?? 0;
    if (backlog <= 0) return backlog === 0;
    if (backlog !== previous) [previous, movedAt] = [backlog, performance.now()];
    if (performance.now() - movedAt > timeout) return false;
    await backoff.wait();
  }
}

const RESET_PATIENCE_MS = 5_000;

/** A reset discards what is still on its way, so this one lets that arrive first. */
export async function resetAfterDelivery(endpoint: Endpoint): Promise<void> {
  await delivered(endpoint, RESET_PATIENCE_MS);
  endpoint.reset();
}

let lastId = 0;

export function nextEndpointId(): number {
  return ++lastId;
}

export function formatSocketAddress({ host, port }: SocketAddress): string {
  if (port === undefined) return host;
  return host.includes(":") ? `[${host}]:${port}` : `${host}:${port}`;
}

export function familyName({ host, port }: SocketAddress): string {
  return port === undefined ? "Unix" : host.includes(":") ? "IPv6" : "IPv4";
}

/** The same connection with some parts replaced, for putting something in its path. */
export function wrapEndpoint(inner: Endpoint, parts: Partial<Endpoint>): Endpoint {
  const { id, protocol, framing, local, remote, readable, writable, gone, hungUp } = inner;
  return {
    ...{ id, protocol, framing, local, remote, readable, writable, gone, hungUp },
    backlog: () => inner.backlog?.() ?? 0,
    close: () => inner.close(),
    reset: () => inner.reset(),
    ...parts,
  };
}

/** An endpoint on this side of the network. A half that is left out is empty, or discards. */
export function localEndpoint(name: string, parts: Partial<Endpoint>): Endpoint {
  const close = parts.close ?? (() => {});
  return {
    id: 0,
    protocol: name,
    framing: "stream",
    local: { host: name },
    remote: { host: name },
    reset: close,
    ...parts,
    readable: parts.readable ?? ReadableStream.from<Uint8Array>([]),
    writable: parts.writable ?? new WritableStream(),
    close,
  };
}
