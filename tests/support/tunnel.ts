// Real relays and clients, and mocks of each that speak the protocol a step at a time.
import { concat } from "@std/bytes/concat";
import { type Wire, writeAll } from "../../lib/base/wire.ts";
import { randomBytes, TokenKey } from "../../lib/tunnel/link/token.ts";
import { frameBytes, frameLength, parseFrame } from "../../lib/tunnel/frames.ts";
import {
  type Frame,
  GREETING,
  HEADER_BYTES,
  makeNonce,
  NONCE_BYTES,
} from "../../lib/tunnel/protocol.ts";
import { connectTls, TlsAcceptor } from "../../lib/net/tls/handshake.ts";
import type { Identity } from "../../lib/net/tls/settings.ts";
import { temporaryIdentity } from "../../lib/net/tls/temporary.ts";
import { assertSameBytes, noise } from "./data.ts";
import type { Process, SpawnOptions } from "./process.ts";
import type { Scope } from "./scope.ts";
import type { Server, Socket } from "./sockets.ts";

export const TOKEN = randomBytes(16).toHex();
/** Keeps the keys of clients that tests kill out of the user's own folder. */
const STATE = Deno.makeTempDirSync({ prefix: "netrex-state-" });
addEventListener("unload", () => Deno.removeSync(STATE, { recursive: true }));
export const WITH_TOKEN = { env: { NETREX_TOKEN: TOKEN, XDG_STATE_HOME: STATE } };

const PORTS_EACH = 32;

/**
 * Public ports above those that `freePort` and the system hand out. Listening on the one before
 * them keeps other test files off, whose relays could take a port that a test expects back.
 */
function reservePorts() {
  for (let port = 61_000; port + PORTS_EACH < 65_535; port += PORTS_EACH + 1) {
    try {
      const lock = Deno.listen({ hostname: "127.0.0.1", port });
      addEventListener("unload", () => lock.close());
      return `${port + 1}-${port + PORTS_EACH}`;
    } catch { /* Another file has these. */ }
  }
  throw new Error("no range of public ports is free");
}

export const PORTS = `--ports ${reservePorts()}`;

export function startRelay(t: Scope, args = "", port = 0) {
  const ports = args.includes("--ports") ? "" : PORTS;
  return t.start(`relay 127.0.0.1:${port} ${ports} ${args}`, WITH_TOKEN);
}

/** The public port in the `nth` "Exposed" line. */
export async function publicPort(expose: Process, nth = 1) {
  return Number((await expose.says(/Exposed \S+ at \S+?:(\d+)\b(?![.:])/, nth))[1]);
}

export function spawnExpose(t: Scope, args: string, via: number, options?: SpawnOptions) {
  return t.netrex(`expose ${args} --via 127.0.0.1:${via}`, { ...WITH_TOKEN, ...options });
}

/** A relay, and a client that has been given a port on it. */
export async function startTunnel(t: Scope, exposeArgs: string, relayArgs = "") {
  const [relay, via] = await startRelay(t, relayArgs);
  const expose = spawnExpose(t, exposeArgs, via);
  return { relay, via, expose, port: await publicPort(expose) };
}

export async function assertEchoes(t: Scope, port: number, text = "hello") {
  const visitor = await t.connect(port);
  await visitor.send(text);
  await visitor.expect(text);
  return visitor;
}

export function wireOf(socket: Socket): Wire {
  const address = { host: "127.0.0.1", port: 0 };
  return {
    ...{ local: address, remote: address },
    read: (buffer) => socket.conn.read(buffer),
    write: (bytes) => socket.conn.write(bytes),
    closeWrite: () => socket.conn.closeWrite(),
    close: () => socket.close(),
    reset: () => socket.close(),
  };
}

const hashBytes = (fingerprint: string) => Uint8Array.fromHex(fingerprint.replaceAll(":", ""));
const NEVER = new AbortController().signal;

/** One end of a TLS connection to or from netrex, played by the test. */
export class MockEnd {
  /** The greeting and nonce of a client that was answered. */
  opening?: Uint8Array;

  constructor(readonly wire: Wire, readonly certificateHash: Uint8Array) {}

  static async dial(t: Scope, port: number) {
    const plain = wireOf(await t.connect(port));
    const wire = await connectTls(plain, "127.0.0.1", { insecure: true }, NEVER);
    return t.own(new MockEnd(wire, hashBytes(wire.details.peer!.sha256)));
  }

  static async accept(t: Scope, socket: Socket, identity: Identity) {
    const acceptor = new TlsAcceptor(identity);
    const wire = await acceptor.accept(wireOf(socket), NEVER);
    return t.own(new MockEnd(wire, hashBytes(acceptor.certificate.sha256)));
  }

  /** Takes a client's connections, with a certificate of its own, until one of them speaks. */
  static async answer(t: Scope, server: Server) {
    const identity = await temporaryIdentity();
    const spoke = Promise.withResolvers<MockEnd>();
    server.serve(async (socket) => {
      const end = await MockEnd.accept(t, socket, identity);
      end.opening = await end.read(GREETING.length + NONCE_BYTES);
      spoke.resolve(end);
    });
    return await spoke.promise;
  }

  write(...parts: Uint8Array[]) {
    return writeAll(this.wire, concat(parts));
  }

  send(...frames: Frame[]) {
    return this.write(...frames.map(frameBytes));
  }

  async read(size: number) {
    const bytes = new Uint8Array(size);
    for (let at = 0; at < size;) {
      const count = await this.wire.read(bytes.subarray(at));
      if (count === null) throw new Error(`the connection ended after ${at} of ${size} bytes`);
      at += count;
    }
    return bytes;
  }

  async nextFrame(): Promise<Frame> {
    const header = await this.read(HEADER_BYTES);
    return parseFrame(concat([header, await this.read(frameLength(header) - HEADER_BYTES)]));
  }

  /** The next frame that is no ping. */
  async receive(): Promise<Frame> {
    const frame = await this.nextFrame();
    return frame.kind === "ping" ? await this.receive() : frame;
  }

  /** Passes on all that comes, and gives a copy of it once the connection is over. */
  async drain(onward?: MockEnd): Promise<Uint8Array> {
    const parts = [];
    const buffer = new Uint8Array(64 << 10);
    try {
      for (let count; (count = await this.wire.read(buffer)) !== null;) {
        parts.push(buffer.slice(0, count));
        await onward?.write(parts.at(-1)!);
      }
    } catch { /* A reset is an end too. */ }
    await onward?.wire.closeWrite().catch(() => {});
    return concat(parts);
  }

  /** Trades greetings, and gives what the proofs are made over. */
  async greet(role: "expose" | "relay", own: Uint8Array = randomBytes(NONCE_BYTES)) {
    await this.write(GREETING, own);
    const other = (this.opening ?? await this.read(GREETING.length + NONCE_BYTES))
      .subarray(GREETING.length);
    const [exposeNonce, relayNonce] = role === "expose" ? [own, other] : [other, own];
    return { exposeNonce, relayNonce, certificateHash: this.certificateHash };
  }

  /** Proves the token as a client of the latest revision. */
  async logIn() {
    const binding = await this.greet("expose", makeNonce());
    const proof = await (await TokenKey.from(TOKEN)).prove("expose", binding);
    await this.send({ kind: "proof", proof });
    await this.receive();
    return this;
  }

  /** The whole handshake of a client of revision 1 that knows the token. */
  async requestPort(port = 0, clientKey = randomBytes(16)) {
    const proof = await (await TokenKey.from(TOKEN)).prove("expose", await this.greet("expose"));
    await this.send({ kind: "proof", proof });
    await this.receive();
    await this.send({ kind: "request", clientKey, datagrams: false, port, maxVisitors: 100 });
    return await this.receive();
  }

  close() {
    this.wire.close();
  }
}

/** Sends different bytes each way at once, and checks every one. */
export async function assertCrosses([visitor, served]: Socket[], size: number, seed = 0) {
  const [up, down] = [noise(size, 2 * seed + 1), noise(size, 2 * seed + 2)];
  const [gotUp, gotDown] = await Promise.all([
    served.readAll(),
    visitor.readAll(),
    visitor.end(up),
    served.end(down),
  ]);
  assertSameBytes(gotUp, up);
  assertSameBytes(gotDown, down);
}

/** Runs nginx with this inside its `http` block, until it listens on `port`. Needs "nginx", "ss". */
export async function startNginx(t: Scope, port: number, http: string) {
  const folders = ["client_body", "proxy", "fastcgi", "uwsgi", "scgi"]
    .map((name) => `${name}_temp_path ${t.path(name)};`).join(" ");
  const config = `daemon off; master_process off; pid ${t.path("nginx.pid")}; events {}
    http { access_log off; ${folders} ${http} }`;
  const nginx = t.spawn(["nginx", "-e", "stderr", "-c", t.file("nginx.conf", config)]);
  await t.untilListening(port);
  return nginx;
}
