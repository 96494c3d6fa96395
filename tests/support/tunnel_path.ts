// A path to a relay on loopback that a test can break.
import type { Scope } from "./scope.ts";
import type { Socket } from "./sockets.ts";

/** One connection across the path. */
export class Crossing {
  bytes = 0;
  isOver = false;
  #thawed?: PromiseWithResolvers<void>;

  constructor(readonly ends: Socket[], onBytes: (crossing: Crossing) => void) {
    const pump = async (from: Socket, to: Socket) => {
      for (let part; (part = await from.readSome(32 << 10).finally(() => this.#thawed?.promise));) {
        await to.send(part);
        this.bytes += part.length;
        onBytes(this);
      }
      await to.end();
    };
    Promise.all([pump(ends[0], ends[1]), pump(ends[1], ends[0])]).catch(() => {})
      .then(() => this.#thawed?.promise).then(() => this.cut());
  }

  /** Nothing passes, not even a close. */
  freeze() {
    this.#thawed ??= Promise.withResolvers();
  }

  thaw() {
    this.#thawed?.resolve();
    this.#thawed = undefined;
  }

  /** Closes both sides, and loses what was between them. */
  cut() {
    this.isOver = true;
    for (const end of this.ends) end.close();
  }
}

export class Path {
  readonly port: number;
  /** Whether new connections are closed at once. */
  isBlocked = false;
  onBytes: (crossing: Crossing) => void = () => {};
  readonly #all: Crossing[] = [];

  constructor(t: Scope, relayPort: number) {
    this.port = t.listen().serve(async (client) => {
      if (this.isBlocked) return client.close();
      const ends = [client, await t.connect(relayPort)];
      for (const { conn } of ends) (conn as Deno.TcpConn).setNoDelay(true);
      this.#all.push(new Crossing(ends, (crossing) => this.onBytes(crossing)));
    }).port;
  }

  /** Those that are open, oldest first. */
  get crossings() {
    return this.#all.filter(({ isOver }) => !isOver);
  }
}
