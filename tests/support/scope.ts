// The frame of every end-to-end test: it owns what the test starts, and checks that nothing is left.
import { fileURLToPath } from "node:url";
import { Process, type SpawnOptions } from "./process.ts";
import { Server, Socket, UdpSocket } from "./sockets.ts";
import { until } from "./wait.ts";

export const ROOT = fileURLToPath(new URL("../..", import.meta.url));
/** The program under test: any built executable, or else this checkout. */
export const NETREX = Deno.env.get("NETREX_EXECUTABLE") || `${ROOT}scripts/netrex`;

const MARK = "NETREX_TEST_SCOPE";
const LINUX = Deno.build.os === "linux";

/** Words with no spaces in them may be given as one string. */
export type Words = string | (string | number)[];
const split = (words: Words) =>
  typeof words === "string" ? words.trim().split(/ +/) : words.map(String);

const FREE_PORTS = 11_000;

export class Scope {
  readonly processes: Process[] = [];
  readonly #id = crypto.randomUUID();
  readonly #closers: (() => unknown)[] = [];
  readonly #lastly: (() => unknown)[] = [];
  #folder?: string;

  constructor(readonly env: Record<string, string> = {}) {}

  /** Whether its processes run without the accelerator, as they do on other systems. */
  get isPortable() {
    return !LINUX || (this.env.NETREX_PORTABLE ?? Deno.env.get("NETREX_PORTABLE")) === "1";
  }

  spawn(argv: Words, options: SpawnOptions = {}) {
    const env = { ...this.env, ...options.env, [MARK]: this.#id };
    const process = new Process(split(argv), { ...options, env });
    this.processes.push(process);
    return process;
  }

  netrex(args: Words, options?: SpawnOptions) {
    return this.spawn([NETREX, ...split(args)], options);
  }

  /** Runs netrex to its end, with `input` or an empty one. */
  run(args: Words, options?: SpawnOptions) {
    return this.netrex(args, { input: options?.stdin ? undefined : "", ...options }).exit();
  }

  /** A shell script, in which `$NETREX` is the program under test. */
  shell(script: string, options: SpawnOptions = {}) {
    return this.spawn(["sh", "-c", script], { ...options, env: { ...options.env, NETREX } });
  }

  /** Starts a netrex that listens, and waits until it does. */
  async start(args: Words, options?: SpawnOptions): Promise<[Process, number]> {
    const process = this.netrex(args, options);
    return [process, await process.port()];
  }

  /** Closes something when the test ends. */
  own<T extends { close(): unknown }>(thing: T) {
    this.#closers.push(() => thing.close());
    return thing;
  }

  afterProcesses(action: () => unknown) {
    this.#lastly.unshift(action);
  }

  listen(hostname = "127.0.0.1", port = 0) {
    return this.own(new Server(Deno.listen({ hostname, port, tcpBacklog: 4096 })));
  }

  echoServer() {
    return this.listen().serve((socket) => socket.echo());
  }

  async connect(port: number, hostname = "127.0.0.1") {
    return this.own(new Socket(await Deno.connect({ hostname, port })));
  }

  udp(hostname = "127.0.0.1", port = 0) {
    return this.own(new UdpSocket(Deno.listenDatagram({ transport: "udp", hostname, port })));
  }

  /**
   * A port for a program that cannot take port 0, or on which nothing should listen. It lies below
   * the range that the system hands out. A listener on its twin, FREE_PORTS higher, keeps any
   * other call from returning it until this test ends.
   */
  freePort(): number {
    while (true) {
      const port = 10_000 + Math.floor(Math.random() * FREE_PORTS);
      try {
        this.own(Deno.listen({ hostname: "127.0.0.1", port: port + FREE_PORTS }));
        Deno.listen({ hostname: "0.0.0.0", port }).close();
        Deno.listenDatagram({ transport: "udp", hostname: "0.0.0.0", port }).close();
        return port;
      } catch { /* Taken. */ }
    }
  }

  /** Waits until some program listens on a port, without connecting to it. Needs "ss". */
  async untilListening(port: number, host?: { name: string }) {
    const args = [...(host ? ["-N", host.name] : []), "-Hlntu", `sport = :${port}`];
    const isThere = async () => (await new Deno.Command("ss", { args }).output()).stdout.length > 0;
    await until(`port ${port} is listening`, isThere);
  }

  /** A path in a folder that is removed when the test ends. */
  path(name: string) {
    if (!this.#folder) {
      const folder = this.#folder = Deno.makeTempDirSync({ prefix: "netrex-" });
      this.afterProcesses(() => Deno.remove(folder, { recursive: true }));
    }
    return `${this.#folder}/${name}`;
  }

  file(name: string, contents: string | Uint8Array) {
    const bytes = typeof contents === "string" ? new TextEncoder().encode(contents) : contents;
    Deno.writeFileSync(this.path(name), bytes);
    return this.path(name);
  }

  /** Every live process that descends from this test, known by a mark in its environment. */
  descendants() {
    if (!LINUX) return [];
    return [...Deno.readDirSync("/proc")].map(({ name }) => Number(name)).filter((pid) => {
      try {
        return pid > 0 && Deno.readTextFileSync(`/proc/${pid}/environ`).includes(this.#id);
      } catch {
        return false;
      }
    });
  }

  async dispose() {
    await Promise.all(this.processes.map((process) => process.dispose()));
    for (const close of this.#closers) await close();
    try {
      await until("no child is left behind", () => this.descendants().length === 0, 5_000);
    } finally {
      for (const pid of this.descendants()) {
        try {
          Deno.kill(pid, "SIGKILL");
        } catch { /* It has just exited. */ }
      }
      for (const action of this.#lastly) await action();
    }
    const crashed = this.processes.find(({ stderr }) =>
      /internal error|^\s+at .*:\d+/m.test(stderr)
    );
    if (crashed) throw new Error(`${crashed.command} crashed`);
  }
}

/** "root", "linux", "unix", a path that must exist, or a program on PATH. */
function isAvailable(need: string) {
  if (need === "linux") return LINUX;
  if (need === "unix") return Deno.build.os !== "windows";
  if (need === "root") return LINUX && Deno.uid() === 0;
  const folders = (Deno.env.get("PATH") ?? "").split(":");
  return (need.startsWith("/") ? [need] : folders.map((folder) => `${folder}/${need}`)).some(
    (path) => {
      try {
        return Deno.statSync(path);
      } catch {
        return false;
      }
    },
  );
}

export interface TestOptions {
  needs?: string[];
  /** For every process that the test starts. */
  env?: Record<string, string>;
  /** Only there to end a test that hangs. */
  timeout?: number;
  /** Skipped unless NETREX_SLOW is set, as it is for the first run of CI. */
  slow?: boolean;
}

type Body = (t: Scope) => unknown;

/** A test that lacks what it `needs` is skipped by name, or fails if NETREX_NO_SKIP is set. */
export function test(name: string, body: Body): void;
export function test(name: string, options: TestOptions, body: Body): void;
export function test(name: string, second: TestOptions | Body, third?: Body) {
  const [options, body] = typeof second === "function" ? [{}, second] : [second, third!];
  if (options.slow && !Deno.env.get("NETREX_SLOW")) {
    return Deno.test({ name: `${name} (SKIPPED: slow)`, ignore: true, fn() {} });
  }
  const missing = (options.needs ?? []).filter((need) => !isAvailable(need)).join(", ");
  Deno.test({
    name: missing ? `${name} (SKIPPED: needs ${missing})` : name,
    ignore: missing !== "" && !Deno.env.get("NETREX_NO_SKIP"),
    async fn() {
      if (missing) throw new Error(`this run allows no skips, and lacks ${missing}`);
      const scope = new Scope(options.env);
      const hung = Promise.withResolvers<never>();
      const timer = setTimeout(
        () => hung.reject(new Error("the test hung")),
        options.timeout ?? 60_000,
      );
      try {
        try {
          await Promise.race([body(scope), hung.promise]);
        } finally {
          clearTimeout(timer);
          await scope.dispose();
        }
      } catch (error) {
        for (const { command, stderr } of scope.processes.slice(-8)) {
          console.error(`--- ${command}\n${stderr.slice(-1500)}`);
        }
        throw error;
      }
    },
  });
}
