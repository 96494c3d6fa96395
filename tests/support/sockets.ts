import { concat } from "@std/bytes/concat";
import { assertEquals } from "@std/assert";
import {
  carriedDescriptor,
  findDescriptor,
  releaseDescriptor,
} from "../../lib/os/find_descriptor.ts";
import { C } from "../../lib/os/platform.ts";
import { resetSocket } from "../../lib/os/socket.ts";
import { bytesOf, type Data, textOf } from "./data.ts";

/** One end of a stream connection, played by the test. */
export class Socket {
  #closed = false;
  #fd?: number;

  constructor(readonly conn: Deno.Conn) {}

  get localPort() {
    return (this.conn.localAddr as Deno.NetAddr).port;
  }

  get remote() {
    return this.conn.remoteAddr as Deno.NetAddr;
  }

  async send(data: Data) {
    const bytes = bytesOf(data);
    for (let at = 0; at < bytes.length;) at += await this.conn.write(bytes.subarray(at));
  }

  /** Half-closes. */
  async end(data: Data = "") {
    await this.send(data);
    await this.conn.closeWrite();
  }

  /** What one read gives, or null at the end. */
  async readSome(most = 256 << 10) {
    const buffer = new Uint8Array(most);
    const count = await this.conn.read(buffer);
    return count === null ? null : buffer.slice(0, count);
  }

  /** Exactly this many bytes. */
  async read(size: number) {
    const bytes = new Uint8Array(size);
    for (let at = 0; at < size;) {
      const count = await this.conn.read(bytes.subarray(at));
      if (count === null) throw new Error(`the connection ended after ${at} of ${size} bytes`);
      at += count;
    }
    return bytes;
  }

  async expect(text: string) {
    assertEquals(textOf(await this.read(bytesOf(text).length)), text);
  }

  /** Everything up to the end, and whether that end was a reset. */
  async drain(): Promise<{ bytes: Uint8Array; reset: boolean }> {
    const parts = [];
    try {
      for (let part; (part = await this.readSome());) parts.push(part);
      return { bytes: concat(parts), reset: false };
    } catch (error) {
      if (!(error instanceof Deno.errors.ConnectionReset)) throw error;
      return { bytes: concat(parts), reset: true };
    }
  }

  /** Everything up to an end that must be clean. */
  async readAll() {
    const { bytes, reset } = await this.drain();
    if (reset) throw new Error(`the connection was reset after ${bytes.length} bytes`);
    return bytes;
  }

  async text() {
    return textOf(await this.readAll());
  }

  /** Sends back all that comes, then closes. */
  async echo() {
    try {
      for (let part; (part = await this.readSome(32 << 10));) await this.send(part);
    } catch { /* The other end broke off, or the test is over. */ }
    this.close();
  }

  /** Finds its descriptor now. Among thousands, a broken one's addresses are soon used again. */
  claim() {
    const end = ({ hostname, port }: Deno.NetAddr) => ({ host: hostname, port });
    const local = end(this.conn.localAddr as Deno.NetAddr);
    this.#fd ??= carriedDescriptor(this.conn) ??
      findDescriptor({ type: C.SOCK_STREAM, local, remote: end(this.remote) });
    if (this.#fd === undefined) throw new Error("the socket's descriptor was not found");
    return this;
  }

  reset() {
    resetSocket(this.claim().#fd!);
    this.close();
  }

  close() {
    if (this.#closed) return;
    this.#closed = true;
    if (this.#fd !== undefined) releaseDescriptor(this.#fd);
    this.conn.close();
  }
}

export class Server {
  readonly #sockets: Socket[] = [];
  #closed = false;

  constructor(readonly listener: Deno.Listener) {}

  get port() {
    return (this.listener.addr as Deno.NetAddr).port;
  }

  /** As netrex takes it. */
  get address() {
    const addr = this.listener.addr;
    if ("path" in addr) return `unix:${addr.path}`;
    const { hostname, port } = addr as Deno.NetAddr;
    return hostname.includes(":") ? `[${hostname}]:${port}` : `${hostname}:${port}`;
  }

  async accept() {
    const socket = new Socket(await this.listener.accept());
    this.#sockets.push(socket);
    return socket;
  }

  /** Handles every client from now on. What goes wrong for one shows at its other end. */
  serve(handle: (socket: Socket) => unknown) {
    (async () => {
      while (!this.#closed) {
        const socket = await this.accept().catch(() => undefined);
        if (socket) Promise.resolve(handle(socket)).catch(() => socket.close());
      }
    })();
    return this;
  }

  stopListening() {
    if (!this.#closed) this.listener.close();
    this.#closed = true;
  }

  close() {
    this.stopListening();
    for (const socket of this.#sockets) socket.close();
  }
}

export class UdpSocket {
  #closed = false;

  constructor(readonly conn: Deno.DatagramConn) {}

  get port() {
    return (this.conn.addr as Deno.NetAddr).port;
  }

  get address() {
    const { hostname, port } = this.conn.addr as Deno.NetAddr;
    return `udp://${hostname.includes(":") ? `[${hostname}]` : hostname}:${port}`;
  }

  async send(data: Data, port: number, hostname = (this.conn.addr as Deno.NetAddr).hostname) {
    await this.conn.send(bytesOf(data), { transport: "udp", hostname, port });
  }

  async receive() {
    const [bytes, from] = await this.conn.receive(new Uint8Array(65_536));
    const { hostname, port } = from as Deno.NetAddr;
    return { bytes, text: textOf(bytes), hostname, port };
  }

  /** Sends back every datagram from now on. */
  echo() {
    (async () => {
      while (true) {
        const { bytes, hostname, port } = await this.receive();
        await this.send(bytes, port, hostname);
      }
    })().catch(() => {});
    return this;
  }

  close() {
    if (!this.#closed) this.conn.close();
    this.#closed = true;
  }
}
