// Job objects, which do for Windows what process groups do for Unix.
import { bindDll, closeHandle } from "./dll.ts";

const createJob = bindDll("kernel32", "CreateJobObjectW", "zero", "usize", "usize");
const setLimits = bindDll(
  "kernel32",
  "SetInformationJobObject",
  "zero",
  ...["usize", "i32", "buffer", "u32"] as const,
);
const assign = bindDll("kernel32", "AssignProcessToJobObject", "zero", "usize", "usize");
const openProcess = bindDll("kernel32", "OpenProcess", "zero", "u32", "i32", "u32");

/** JOBOBJECT_EXTENDED_LIMIT_INFORMATION: its class, its size in words, and the word of its flags. */
const [EXTENDED_LIMITS, LIMIT_WORDS, FLAGS_WORD] = [9, 36, 4];
const KILL_ON_JOB_CLOSE = 0x2000;
/** PROCESS_SET_QUOTA and PROCESS_TERMINATE. */
const ASSIGN_ACCESS = 0x101;

/**
 * Ties a process, and all that it starts from now on, to a handle of ours. They are ended by the
 * result, or by Windows when netrex ends in any way.
 */
export function confine(pid: number): () => void {
  let job = createJob(0, 0);
  const limits = new Uint32Array(LIMIT_WORDS).fill(KILL_ON_JOB_CLOSE, FLAGS_WORD, FLAGS_WORD + 1);
  const process = openProcess(ASSIGN_ACCESS, 0, pid);
  // A process that cannot be opened has exited already.
  if (process > 0) {
    setLimits(job, EXTENDED_LIMITS, limits, limits.byteLength);
    assign(job, process);
    closeHandle(process);
  }
  return () => {
    if (job > 0) closeHandle(job);
    job = 0;
  };
}

let confined = false;

/** Call it before starting a child, which may start its own before `confine` has got to it. */
export function confineDescendants(): void {
  if (!confined) confine(Deno.pid);
  confined = true;
}
