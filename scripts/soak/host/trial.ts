// One transfer from a sending netrex to a receiving one, and the rule that it is judged by.
// Shell tools feed it and drain it, so the data flows however busy this process is.
import { equals } from "@std/bytes/equals";
import { between, type Random } from "../../../lib/base/random.ts";
import { noise } from "../../../tests/support/data.ts";
import type { Process } from "../../../tests/support/process.ts";
import type { Scope } from "../../../tests/support/scope.ts";
import type { Passage, Route } from "./routes.ts";

/** The processes in the middle are numbered from 0. */
export type Role = "sender" | "receiver" | number;

/** Holds the data up at one point, until it is opened. */
export interface Gate {
  readonly reached: Promise<unknown>;
  open(): void;
}

const ANY = "127.0.0.1:0";

export class Trial {
  /** What each process gets in front of its command, in the words of the shell, and behind it. */
  readonly before = new Map<Role, string>();
  readonly flags = new Map<Role, string>();
  readonly middles: Process[] = [];
  /** The files that the data comes from and ends up in. */
  readonly source: string;
  readonly output: string;
  /** What the sender reads and the receiver writes: those files, or pipes with a gate. */
  stdin: string;
  stdout: string;
  data: Uint8Array = new Uint8Array();
  /** A file that the receiver sends, and then half-closes. Only plain `netrex` does. */
  greeting?: string;
  passage!: Passage;
  sender!: Process;
  receiver!: Process;
  readonly #killed = new Set<Process>();
  #drain?: Process;

  constructor(readonly scope: Scope, readonly route: Route, readonly random: Random) {
    this.stdin = this.source = scope.path("source");
    this.stdout = this.output = scope.file("output", "");
  }

  pick<Item>(items: readonly Item[]): Item {
    return items[between(this.random, 0, items.length - 1)];
  }

  get roles(): Role[] {
    return ["sender", "receiver", ...Array(this.route.middles).keys()];
  }

  processOf(role: Role): Process {
    return typeof role === "number" ? this.middles[role] : this[role];
  }

  /** By default well past the first megabyte, after which the fast path begins to splice. */
  makeData(size = between(this.random, 4e6, 12e6), mask = 0xff): number {
    this.data = noise(size, between(this.random, 1, 1e9));
    if (mask !== 0xff) { for (let at = 0; at < size; at++) this.data[at] &= mask; }
    Deno.writeFileSync(this.source, this.data);
    return size;
  }

  /** A place in the data that is far from both of its ends. */
  midway(): number {
    return between(this.random, 2e6, this.data.length - 1e6);
  }

  async makeFifo(name: string): Promise<string> {
    const path = this.scope.path(name);
    await this.scope.spawn(["mkfifo", path]).exit();
    return path;
  }

  #gate(first: string, rest: string): [Process, Gate] {
    const shell = this.scope.shell(`${first}; echo reached >&2; read line; exec ${rest}`);
    const reached = shell.says(/reached/);
    reached.catch(() => {});
    return [shell, { reached, open: () => void shell.end("\n").catch(() => {}) }];
  }

  /** The sender runs dry after `size` bytes. */
  async gateSource(size: number): Promise<Gate> {
    const fifo = this.stdin = await this.makeFifo("in");
    const { source } = this;
    return this.#gate(
      `exec >${fifo}; head -c ${size} ${source}`,
      `tail -c +${size + 1} ${source}`,
    )[1];
  }

  /** The receiver's reader stalls after `size` bytes. */
  async gateOutput(size: number): Promise<Gate> {
    const fifo = this.stdout = await this.makeFifo("out");
    const first = `exec 3<${fifo} >${this.output}; head -c ${size} <&3`;
    const [shell, gate] = this.#gate(first, "cat <&3");
    this.#drain = shell;
    return gate;
  }

  #start(role: Role, line: string, redirection = ""): Process {
    const [before = "", flags = ""] = [this.before.get(role), this.flags.get(role)];
    const script = `exec ${redirection}; ${before}\nexec "$NETREX" ${line} ${flags}`;
    return this.scope.shell(script, { stdin: "null" });
  }

  startMiddle(line: string): Process {
    return this.middles[this.middles.push(this.#start(this.middles.length, line)) - 1];
  }

  #startEnd(role: "sender" | "receiver", address: string, listens: boolean): Process {
    const [sends, { greeting }] = [role === "sender", this];
    const plain = `${sends || greeting ? "" : "-d"} ${listens ? "-m 1 -l" : ""} ${address}`;
    const line = !greeting && this.route.end?.(address, listens, sends) || plain;
    const redirection = sends ? `<${this.stdin}` : `<${greeting ?? "/dev/null"} >${this.stdout}`;
    return this[role] = this.#start(role, line, redirection);
  }

  /** Either end may be the one that listens. */
  async start(): Promise<void> {
    const [listener, dialler] = this.pick(
      [["sender", "receiver"], ["receiver", "sender"]] as const,
    );
    const port = await this.#startEnd(listener, ANY, true).port();
    this.passage = await this.route.open(this, `127.0.0.1:${port}`);
    const end = this.#startEnd(dialler, this.passage.target, false);
    await Promise.all([end.says(/Connected/), this[listener].says(/Accepted/)]);
  }

  async kill(role: Role): Promise<void> {
    const victim = this.processOf(role);
    this.#killed.add(victim);
    victim.kill("SIGKILL");
    await victim.child.status;
    if (typeof role === "number") this.passage.restart?.(victim);
  }

  /**
   * Waits for both ends. Whichever exits 0 vouches for every byte, and one that fails must say why.
   * `mustArrive` is for what netrex should ride out. `ownBytes` picks ours out of a shared file.
   */
  async judge(mustArrive: boolean, ownBytes = (all: Uint8Array) => all): Promise<void> {
    await Promise.all([this.sender.exit(), this.receiver.exit(), this.#drain?.exit()]);
    const output = ownBytes(Deno.readFileSync(this.output));
    const isWhole = equals(output, this.data);
    const arrived = output.length === this.data.length
      ? "bytes were changed"
      : `${output.length} of ${this.data.length} bytes arrived`;
    for (const role of ["receiver", "sender"] as const) {
      const { status, stderr } = this[role];
      const { code, signal } = status!;
      if (code === 0 && !isWhole) throw new Error(`the ${role} exited 0, but ${arrived}`);
      if (code === 0 || this.#killed.has(this[role])) continue;
      if (code !== 1 || !/^netrex: /m.test(stderr)) {
        throw new Error(`the ${role} ended with ${signal ?? `status ${code}`}, and no reason`);
      }
      if (mustArrive) throw new Error(`the ${role} failed, though nothing was broken`);
    }
    if (this.middles.some((middle) => middle.status && !this.#killed.has(middle))) {
      throw new Error("a server in the middle has exited");
    }
  }
}
