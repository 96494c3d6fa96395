import { concat } from "@std/bytes/concat";
import { bytesOf, type Data, textOf } from "./data.ts";
import { until } from "./wait.ts";

/** "qemu" or "wine", when scripts/platforms runs the program under one. */
export const EMULATOR = Deno.env.get("NETREX_EMULATOR");

export interface SpawnOptions {
  /** Data to send and then end; or an open pipe, which is the default; or the null device. */
  input?: Data;
  stdin?: "piped" | "null";
  /** Leaves stdout unread until `readStdout`, to be a stalled reader. */
  holdStdout?: boolean;
  env?: Record<string, string>;
  cwd?: string;
  /** A network namespace to run in. */
  host?: { name: string };
}

/** A running program, with all that it has printed so far. */
export class Process {
  readonly child: Deno.ChildProcess;
  readonly command: string;
  stderr = "";
  status?: Deno.CommandStatus;
  #stdout: Uint8Array[] = [];
  #stdin?: WritableStreamDefaultWriter<Uint8Array>;
  #stdoutRead?: Promise<void>;
  #stderrRead: Promise<void>;
  #waiting: (() => void)[] = [];
  #over = false;
  readonly #abandon = new AbortController();

  constructor(argv: string[], options: SpawnOptions) {
    if (options.host) argv = ["ip", "netns", "exec", options.host.name, ...argv];
    this.command = argv.join(" ");
    const { stdin = "piped", env, cwd } = options;
    this.child = new Deno.Command(argv[0], {
      ...{ args: argv.slice(1), env, cwd, stdin },
      ...{ stdout: "piped", stderr: "piped" },
    }).spawn();
    if (stdin === "piped") this.#stdin = this.child.stdin.getWriter();
    const decoder = new TextDecoder();
    this.#stderrRead = this.#collect(
      this.child.stderr,
      (chunk) => this.stderr += decoder.decode(chunk, { stream: true }),
    );
    if (!options.holdStdout) this.readStdout();
    this.child.status.then(async (status) => {
      this.status = status;
      await Promise.all([this.#stderrRead, this.#stdoutRead]);
      this.#over = true;
      this.#notify();
    });
    if (options.input !== undefined) this.end(options.input).catch(() => {});
  }

  get pid() {
    return this.child.pid;
  }

  get bytes(): Uint8Array {
    if (this.#stdout.length !== 1) this.#stdout = [concat(this.#stdout)];
    return this.#stdout[0];
  }

  get stdout() {
    return textOf(this.bytes);
  }

  #notify() {
    for (const wake of this.#waiting.splice(0)) wake();
  }

  #collect(stream: ReadableStream<Uint8Array>, keep: (chunk: Uint8Array) => void) {
    const write = (chunk: Uint8Array) => {
      keep(chunk);
      this.#notify();
    };
    return stream.pipeTo(new WritableStream({ write }), { signal: this.#abandon.signal })
      .catch(() => {});
  }

  readStdout() {
    return this.#stdoutRead ??= this.#collect(
      this.child.stdout,
      (chunk) => this.#stdout.push(chunk),
    );
  }

  async #waitFor<T>(what: unknown, find: () => T | null | undefined | false): Promise<T> {
    while (true) {
      const found = find();
      if (found) return found;
      if (this.#over) throw new Error(`${this.command} exited without printing ${what}`);
      await new Promise<void>((resolve) => this.#waiting.push(resolve));
    }
  }

  /** Waits for the `nth` match on stderr. */
  says(pattern: RegExp, nth = 1) {
    const all = new RegExp(pattern, "gm" + (pattern.ignoreCase ? "i" : ""));
    return this.#waitFor(pattern, () => [...this.stderr.matchAll(all)][nth - 1]);
  }

  /** Waits for a match on stdout. */
  prints(pattern: RegExp) {
    return this.#waitFor(pattern, () => pattern.exec(this.stdout));
  }

  /** The port in the `nth` "Listening on" line. */
  async port(nth = 1) {
    return Number((await this.says(/Listening on \S*:(\d+)/, nth))[1]);
  }

  write(data: Data) {
    return this.#stdin!.write(bytesOf(data));
  }

  async end(data?: Data) {
    if (data?.length) await this.write(data);
    await this.#stdin!.close();
  }

  kill(signal: Deno.Signal = "SIGTERM") {
    try {
      // Under Wine, SIGINT is Ctrl-C, which a console gives to netrex.exe and its runtime alike.
      if (EMULATOR === "wine" && signal === "SIGINT" && this.#leadsGroup()) {
        Deno.kill(-this.pid, signal);
      } else this.child.kill(signal);
    } catch { /* It has exited. */ }
  }

  #leadsGroup() {
    return Deno.readTextFileSync(`/proc/${this.pid}/stat`).split(") ")[1].split(" ")[2] ===
      `${this.pid}`;
  }

  /** Waits for the exit and for all output. */
  async exit() {
    const [{ code }] = await Promise.all([this.child.status, this.readStdout(), this.#stderrRead]);
    const stdout = () => this.stdout;
    return {
      code,
      bytes: this.bytes,
      stderr: this.stderr,
      get stdout() {
        return stdout();
      },
    };
  }

  /** How many sockets it has open. Linux only, like all that reads /proc. */
  sockets() {
    const folder = `/proc/${this.pid}/fd`;
    return [...Deno.readDirSync(folder)].filter(({ name }) => {
      try {
        return Deno.readLinkSync(`${folder}/${name}`).startsWith("socket:");
      } catch {
        return false;
      }
    }).length;
  }

  /** Its resident memory, now, at its peak, or without the files that it maps. */
  megabytes(field: "VmRSS" | "VmHWM" | "RssAnon") {
    const status = Deno.readTextFileSync(`/proc/${this.pid}/status`);
    return Number(new RegExp(`${field}:\\s*(\\d+)`).exec(status)![1]) * 1024 / 1e6;
  }

  /** Fails unless it gets back to this many sockets. */
  async returnsTo(baseline: number) {
    if (Deno.build.os !== "linux") return;
    await until(`it is back to ${baseline} sockets`, () => this.sockets() <= baseline);
  }

  /** Its count of sockets now, for `returnsTo`. */
  baseline() {
    return Deno.build.os === "linux" ? this.sockets() : 0;
  }

  async dispose() {
    // SIGINT first, so that netrex takes its own children with it.
    this.kill(Deno.build.os === "windows" ? "SIGKILL" : "SIGINT");
    const timer = setTimeout(() => this.kill("SIGKILL"), 3_000);
    this.readStdout();
    await this.child.status;
    clearTimeout(timer);
    this.#abandon.abort();
    await Promise.all([this.#stdoutRead, this.#stderrRead, this.#stdin?.abort().catch(() => {})]);
  }
}
