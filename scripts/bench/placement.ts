// Which core each process runs on, which build of netrex it is, and what CPU time it takes.
import type { Process, SpawnOptions } from "../../tests/support/process.ts";
import { NETREX, Scope, type Words } from "../../tests/support/scope.ts";

/** The contender is on the core of the load, on another, or wherever the kernel puts it. */
export type Placement = "shared" | "own" | "free";

export interface Setting {
  readonly placement: Placement;
  readonly executable: string;
}

/** The cores that the benchmark was allowed at its start. */
export const CORES = /Cpus_allowed_list:\s*(.*)/.exec(
  Deno.readTextFileSync("/proc/self/status"),
)![1]
  .split(",").flatMap((range) => {
    const [first, last = first] = range.split("-").map(Number);
    return Array.from({ length: last - first + 1 }, (_, at) => first + at);
  });

/** The last core is the least likely to be a second thread of the first. */
function coresFor(role: "load" | "contender"): string {
  if (setting.placement === "free") return CORES.join();
  return `${role === "contender" && setting.placement === "own" ? CORES.at(-1) : CORES[0]}`;
}

let setting: Setting = { placement: "free", executable: NETREX };

/** Holds for all that is started from now on. The benchmark's own process counts as load. */
export function arrange(next: Setting): void {
  setting = next;
  new Deno.Command("taskset", { args: ["-apc", coresFor("load"), `${Deno.pid}`] }).outputSync();
}

/** The build of netrex whose turn it is. */
export const executable = (): string => setting.executable;

const LOAD_PROGRAMS = /(^|\/)(load|iperf3|wrk|curl|cc|openssl|ssh-keygen|ip|tc)$/;

/** A scope in which every program is part of the contender, unless it is known as load. */
export class PlacedScope extends Scope {
  readonly #contenders: Process[] = [];
  #startingLoad = false;

  override spawn(argv: Words, options: SpawnOptions = {}): Process {
    const words = (typeof argv === "string" ? argv.trim().split(/ +/) : argv)
      .map((word) => `${word}`.replaceAll(NETREX, executable()));
    const isLoad = this.#startingLoad || LOAD_PROGRAMS.test(words[0]);
    const process = super.spawn(
      isLoad ? words : ["taskset", "-c", coresFor("contender"), ...words],
      { ...options, env: { ...options.env, NETREX: executable() } },
    );
    if (!isLoad) this.#contenders.push(process);
    return process;
  }

  /** Puts what `start` spawns before it returns on the core of the load. */
  static asLoad<T>(t: Scope, start: () => T): T {
    if (!(t instanceof PlacedScope)) return start();
    t.#startingLoad = true;
    try {
      return start();
    } finally {
      t.#startingLoad = false;
    }
  }

  /** The CPU seconds so far of all that still runs of the contender. */
  static cpuSeconds(t: Scope): number {
    const processes = t instanceof PlacedScope ? t.#contenders : [];
    return processes.reduce((sum, process) => sum + cpuSeconds(process), 0);
  }
}

const { clock_gettime } = Deno.dlopen("libc.so.6", {
  clock_gettime: { parameters: ["i32", "buffer"], result: "i32" },
}).symbols;

const TICKS_PER_SECOND = 100;

/** The CPU seconds of the children that a process has waited for. */
export function reapedCpuSeconds(pid: number): number {
  const fields = Deno.readTextFileSync(`/proc/${pid}/stat`).split(") ")[1].split(" ");
  return (Number(fields[13]) + Number(fields[14])) / TICKS_PER_SECOND;
}

function cpuOfTree(pid: number): number {
  const time = new BigInt64Array(2);
  // This is the clock that `clock_getcpuclockid` names. /proc counts only in ticks of 10 ms.
  if (clock_gettime(~pid << 3 | 2, time) < 0) return 0;
  let seconds = Number(time[0]) + Number(time[1]) / 1e9;
  try {
    seconds += reapedCpuSeconds(pid);
    for (const { name } of Deno.readDirSync(`/proc/${pid}/task`)) {
      const children = Deno.readTextFileSync(`/proc/${pid}/task/${name}/children`).match(/\d+/g);
      for (const child of children ?? []) seconds += cpuOfTree(Number(child));
    }
  } catch { /* It has just exited. */ }
  return seconds;
}

/** User and system time, with that of its children. */
export function cpuSeconds(process: Process | undefined): number {
  return process && !process.status ? cpuOfTree(process.pid) : 0;
}
