// Calls into Windows. Like libc's, each is bound on first use, and returns minus the error's number.
import { ERRNO_NAMES } from "../platform.ts";

export function openDll<const Shape extends Deno.ForeignFunction>(
  library: string,
  name: string,
  shape: Shape,
) {
  return Deno.dlopen(`${library}.dll`, { call: { ...shape, name } as Shape }).symbols.call;
}

/** A handle fits in 32 bits, though it is passed in 64, and so it is a number here. */
type Value = number | bigint | ArrayBufferView | null;
type Call = (...values: Value[]) => number;

const FAILED = {
  /** Winsock's calls, and those that fail with INVALID_HANDLE_VALUE. */
  negative: (result: number) => result < 0,
  /** Those that give a BOOL, or fail with a null handle. */
  zero: (result: number) => result === 0,
  /** Those whose result is their status. */
  never: () => false,
};
const ERROR_GEN_FAILURE = 31;

let lastError: (() => number) | undefined;

export function bindDll(
  library: string,
  name: string,
  fails: keyof typeof FAILED,
  ...parameters: readonly Deno.NativeType[]
): Call {
  let call: Call | undefined;
  return (...values) => {
    // Bound beforehand, since binding it would itself change the last error.
    lastError ??= openDll("kernel32", "GetLastError", { parameters: [], result: "u32" });
    call ??= openDll(library, name, { parameters, result: "i32" }) as Call;
    const result = call(...values);
    return FAILED[fails](result) ? -(lastError() || ERROR_GEN_FAILURE) : result;
  };
}

/** UTF-16, with its terminator. */
export function wide(text: string): Uint16Array<ArrayBuffer> {
  return Uint16Array.from(`${text}\0`.split(""), (unit) => unit.charCodeAt(0));
}

export function addressOfBuffer(buffer: ArrayBufferView<ArrayBuffer>): bigint {
  return Deno.UnsafePointer.value(Deno.UnsafePointer.of(buffer));
}

export const closeHandle = bindDll("kernel32", "CloseHandle", "zero", "usize");

const formatMessage = bindDll(
  "kernel32",
  "FormatMessageW",
  "zero",
  ...["u32", "usize", "u32", "u32", "buffer", "u32", "usize"] as const,
);
/** FORMAT_MESSAGE_FROM_SYSTEM and FORMAT_MESSAGE_IGNORE_INSERTS. */
const SYSTEM_MESSAGE = 0x1200;

/** The error for a negative result. */
export function windowsError(result: number): Error {
  const text = new Uint16Array(512);
  const length = formatMessage(SYSTEM_MESSAGE, 0, -result, 0, text, text.length, 0);
  const message = length > 0
    ? String.fromCharCode(...text.subarray(0, length)).replace(/\.?\s*$/, "")
    : `Windows error ${-result}`;
  return Object.assign(new Error(message), { code: ERRNO_NAMES[-result] });
}
