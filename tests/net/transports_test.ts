// One table of behaviours over every transport. The test is both ends, and speaks plain TCP:
//   client -> netrex forward -> (the transport, perhaps through a proxy) -> netrex forward -> server
import { assert, assertEquals } from "@std/assert";
import { type Transport, TRANSPORTS } from "../../lib/net/transports.ts";
import { certificate } from "../support/certificates.ts";
import { assertSameBytes, noise } from "../support/data.ts";
import { microsocks, NEEDS_SSH, sshSocks, tinyproxy } from "../support/peers.ts";
import type { Process } from "../support/process.ts";
import { type Scope, test } from "../support/scope.ts";
import type { Server, Socket } from "../support/sockets.ts";
import { pause } from "../support/wait.ts";

const PROXIES = {
  microsocks: {
    needs: ["microsocks", "ss"],
    start: async (t: Scope) =>
      `socks5://me:secret@127.0.0.1:${
        (await microsocks(t, { user: "me", password: "secret" })).port
      }`,
  },
  tinyproxy: {
    needs: ["tinyproxy", "ss"],
    start: async (t: Scope) => `http://127.0.0.1:${(await tinyproxy(t)).port}`,
  },
  "ssh -D as SOCKS4a": {
    needs: NEEDS_SSH,
    start: async (t: Scope) => `socks4://127.0.0.1:${(await sshSocks(t)).port}`,
  },
};

interface Route {
  transport: Transport;
  proxy?: keyof typeof PROXIES;
  /** What the transport or the proxy has no way to pass on. */
  lacks?: ("half-close" | "reset")[];
}

const ROUTES: Route[] = [
  { transport: "tcp" },
  { transport: "unix", lacks: ["reset"] },
  { transport: "shm" },
  { transport: "tls" },
  { transport: "ws" },
  { transport: "wss" },
  { transport: "tcp", proxy: "microsocks", lacks: ["half-close", "reset"] },
  { transport: "tcp", proxy: "tinyproxy", lacks: ["half-close", "reset"] },
  { transport: "tcp", proxy: "ssh -D as SOCKS4a", lacks: ["reset"] },
  { transport: "tls", proxy: "microsocks", lacks: ["reset"] },
  { transport: "wss", proxy: "tinyproxy" },
];

class Link {
  near!: Process;
  far!: Process;
  readonly #server: Server;
  #port = 0;
  #nearArguments = "";
  #farArguments = "";

  constructor(readonly t: Scope, readonly route: Route) {
    this.#server = t.listen();
  }

  async open() {
    const { t, route: { transport, proxy } } = this;
    const port = t.freePort();
    const [listen, target] = TRANSPORTS[transport].over === "unix"
      ? Array(2).fill(`${transport}:${t.path("link")}`)
      : [`${transport}://127.0.0.1:${port}`, `${transport}://localhost:${port}`];
    this.#nearArguments = `forward 127.0.0.1:0 ${target}`;
    this.#farArguments = `forward ${listen} ${this.#server.address}`;
    if (transport === "tls" || transport === "wss") {
      const { cert, key } = certificate(t);
      this.#nearArguments += ` --ca ${cert}`;
      this.#farArguments += ` --cert ${cert} --key ${key}`;
    }
    if (proxy) this.#nearArguments += ` --proxy ${await PROXIES[proxy].start(t)}`;
    await Promise.all([this.start("near"), this.start("far")]);
  }

  async start(side: "near" | "far") {
    this[side] = this.t.netrex(side === "near" ? this.#nearArguments : this.#farArguments);
    if (side === "near") this.#port = await this.near.port();
    else await this.far.says(/Listening on/);
  }

  has(ability: "half-close" | "reset") {
    return !this.route.lacks?.includes(ability);
  }

  /** Both ends of a new connection, in which the server has spoken first. */
  async connect(): Promise<[client: Socket, server: Socket]> {
    const [client, server] = await Promise.all([this.t.connect(this.#port), this.#server.accept()]);
    await server.send("hello");
    await client.expect("hello");
    return [client, server];
  }

  /** Once with the client as the first of the two, and once with the server. */
  async eachWay(play: (first: Socket, second: Socket) => Promise<void>) {
    for (const swapped of [false, true]) {
      const [client, server] = await this.connect();
      await (swapped ? play(server, client) : play(client, server));
      client.close();
      server.close();
    }
  }
}

const [LARGE, MEGABYTE] = [noise(12 << 20), noise(1 << 20, 2)];
/** Far more than all the buffers on the way can hold. */
const UNBOUNDED = 256 << 20;

const BEHAVIOURS: Record<string, (link: Link) => Promise<unknown>> = {
  async "a large transfer goes both ways at once"(link) {
    const ends = await link.connect();
    const [there, back] = await Promise.all([
      ...ends.map((end) => end.read(LARGE.length)),
      ...ends.map((end) => end.send(LARGE)),
    ]);
    assertSameBytes(there!, LARGE);
    assertSameBytes(back!, LARGE);
    for (const end of ends) end.close();
  },

  "all that was sent before a close arrives": (link) =>
    link.eachWay(async (sender, reader) => {
      const [bytes] = await Promise.all([
        reader.readAll(),
        sender.send(MEGABYTE).then(() => sender.close()),
      ]);
      assertSameBytes(bytes, MEGABYTE);
    }),

  async "a half-close is passed on, and the answer follows it"(link) {
    if (!link.has("half-close")) return;
    await link.eachWay(async (asker, answerer) => {
      await asker.end("question");
      assertEquals(await answerer.text(), "question");
      const [answer] = await Promise.all([asker.readAll(), answerer.end(MEGABYTE)]);
      assertSameBytes(answer, MEGABYTE);
    });
  },

  async "a slow reader holds the sender back, and then gets everything"(link) {
    await link.eachWay(async (sender, reader) => {
      let [sent, stop] = [0, false];
      const sending = (async () => {
        for (; !stop && sent < UNBOUNDED; sent += MEGABYTE.length) await sender.send(MEGABYTE);
        await sender.end();
      })();
      for (let before = -1; sent !== before; await pause(200)) before = sent;
      assert(sent < UNBOUNDED, "the sender was never held back");
      stop = true;
      const [bytes] = await Promise.all([reader.readAll(), sending]);
      assertEquals(bytes.length, sent);
      for (let at = 0; at < sent; at += MEGABYTE.length) {
        assertSameBytes(bytes.subarray(at, at + MEGABYTE.length), MEGABYTE);
      }
    });
  },

  "a reset ends the other side, after the data that came before it": (link) =>
    link.eachWay(async (breaker, other) => {
      await breaker.send("last words");
      breaker.reset();
      await other.expect("last words");
      const { bytes, reset } = await other.drain();
      assertEquals(bytes.length, 0);
      if (link.has("reset")) assert(reset, "the reset became a clean end");
    }),
};

for (const route of ROUTES) {
  const { transport, proxy } = route;
  const needs = [
    transport === "shm" ? "linux" : "unix",
    "openssl",
    ...proxy ? PROXIES[proxy].needs : [],
  ];
  const name = `${transport}${proxy ? ` through ${proxy}` : ""}`;
  test(
    `${name} carries, ends and recovers like any transport`,
    { needs, timeout: 180_000 },
    async (t) => {
      const link = new Link(t, route);
      await link.open();
      const baselines = [link.near.baseline(), link.far.baseline()];
      for (const [behaviour, check] of Object.entries(BEHAVIOURS)) {
        try {
          await check(link);
          await link.near.returnsTo(baselines[0]);
          await link.far.returnsTo(baselines[1]);
        } catch (cause) {
          throw new Error(`it is not so that ${behaviour}`, { cause });
        }
        const isOrderly = !behaviour.includes("reset") && link.has("half-close");
        if (isOrderly) {
          assertEquals(
            /^netrex: .*/m.exec(link.near.stderr + link.far.stderr)?.[0],
            undefined,
            behaviour,
          );
        }
      }

      for (const side of ["far", "near"] as const) {
        const ends = await link.connect();
        link[side].kill("SIGKILL");
        await Promise.all([...ends.map((end) => end.drain()), link[side].exit()]);
        for (const end of ends) end.close();
        await link.start(side);
      }
      const [client, server] = await link.connect();
      await client.send("again");
      await server.expect("again");
    },
  );
}
