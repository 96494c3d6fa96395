// Overlapped I/O on handles that Deno does not know. One completion port serves them all, and one
// helper thread waits on it.
import { addressOfBuffer, bindDll, openDll, windowsError } from "./dll.ts";

const createPort = bindDll(
  "kernel32",
  "CreateIoCompletionPort",
  "zero",
  ...["isize", "usize", "usize", "u32"] as const,
);
const resultOf = bindDll(
  "kernel32",
  "GetOverlappedResult",
  "zero",
  ...["usize", "buffer", "buffer", "i32"] as const,
);

const INVALID_HANDLE = -1;
const INFINITE = 0xffff_ffff;
const OVERLAPPED_BYTES = 32;
const ERROR_IO_PENDING = 997;
/** The read took only a part of a message. */
const ERROR_MORE_DATA = 234;

/** By the address of each one's OVERLAPPED. An entry also keeps its buffers from being collected. */
const running = new Map<bigint, { finish(): void; data?: Uint8Array }>();
let port: number | undefined;

async function dispatchForever(port: number): Promise<never> {
  const next = openDll("kernel32", "GetQueuedCompletionStatus", {
    parameters: ["usize", "buffer", "buffer", "buffer", "u32"],
    result: "i32",
    nonblocking: true,
  });
  const [count, key, address] = [0, 0, 0].map(() => new BigUint64Array(new ArrayBuffer(8)));
  while (true) {
    await next(BigInt(port), count, key, address.fill(0n), INFINITE);
    running.get(address[0])?.finish();
    running.delete(address[0]);
  }
}

/** Call it once for a handle, before any `overlapped`. */
export function watchHandle(handle: number): void {
  if (port === undefined) {
    const made = createPort(INVALID_HANDLE, 0, 0, 1);
    if (made < 0) throw windowsError(made);
    dispatchForever(port = made);
  }
  const result = createPort(handle, port, 0, 0);
  if (result < 0) throw windowsError(result);
}

/** Gives the count of bytes, or minus the error's number. Closing the handle ends the wait. */
export function overlapped(
  handle: number,
  start: (request: Uint8Array) => number,
  data?: Uint8Array,
): Promise<number> {
  const request = new Uint8Array(new ArrayBuffer(OVERLAPPED_BYTES));
  const started = start(request);
  if (started < 0 && started !== -ERROR_IO_PENDING && started !== -ERROR_MORE_DATA) {
    return Promise.resolve(started);
  }
  return new Promise((resolve) => {
    const finish = () => {
      const count = new Uint32Array(1);
      const result = resultOf(handle, request, count, 0);
      resolve(result < 0 && result !== -ERROR_MORE_DATA ? result : count[0]);
    };
    running.set(addressOfBuffer(request), { finish, data });
  });
}
