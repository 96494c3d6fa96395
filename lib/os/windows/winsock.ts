// Winsock, under the names and in the manner of libc's socket calls.
import { C } from "../platform.ts";
import { bindDll, wide } from "./dll.ts";

const startUp = bindDll("ws2_32", "WSAStartup", "never", "u16", "buffer");
const [VERSION_2_2, WSADATA_BYTES] = [0x202, 408];
let started = false;

/** The Winsock function for libc's `name`. All but `socket` begin with a socket, which is wider here. */
export function bindWinsock(name: string, [, ...others]: readonly Deno.NativeType[]) {
  const own = name === "close" ? "closesocket" : name;
  const call = bindDll("ws2_32", own, "negative", "usize", ...others);
  return (...values: Parameters<typeof call>) => {
    started ||= startUp(VERSION_2_2, new Uint8Array(WSADATA_BYTES)) === 0;
    return call(...values);
  };
}

const socket = bindWinsock("socket", ["i32", "i32", "i32"]);
const close = bindWinsock("close", ["i32"]);
const spareSocket = () => socket(C.AF_INET, C.SOCK_STREAM, 0);

const queryObject = bindDll(
  "ntdll",
  "NtQueryObject",
  "never",
  ...["usize", "i32", "buffer", "u32", "usize"] as const,
);
/** PUBLIC_OBJECT_BASIC_INFORMATION, whose second word is the access that the handle grants. */
const basics = new Uint32Array(14);

function accessOf(handle: number): number | undefined {
  return queryObject(handle, 0, basics, basics.byteLength, 0) === 0 ? basics[1] : undefined;
}

let socketAccess: number | undefined;

/**
 * Winsock asks the driver about a handle that it does not know, and for a pipe that waits behind any
 * read, such as stdin's. So it is shown only handles that grant just what a socket's does.
 */
export function kindOfHandle(handle: number): "unused" | "other" | "maybe a socket" {
  if (socketAccess === undefined) {
    const sample = spareSocket();
    socketAccess = accessOf(sample);
    close(sample);
  }
  const access = accessOf(handle);
  return access === undefined ? "unused" : access === socketAccess ? "maybe a socket" : "other";
}

const MAX_SPARES = 64;

/**
 * Closes a socket, and has a spare one take its handle, for the owner to close in its place. Windows
 * has no `dup2`, but gives a freed handle out again soon. False if another thread got it first.
 */
export function replaceSocket(handle: number): boolean {
  close(handle);
  const spares: number[] = [];
  let spare = spareSocket();
  for (; spare !== handle && spare > 0 && spares.length < MAX_SPARES; spare = spareSocket()) {
    spares.push(spare);
  }
  for (const other of [...spares, spare]) if (other !== handle && other > 0) close(other);
  return spare === handle;
}

const luidOf = bindDll("iphlpapi", "ConvertInterfaceAliasToLuid", "never", "buffer", "buffer");
const indexOf = bindDll("iphlpapi", "ConvertInterfaceLuidToIndex", "never", "buffer", "buffer");

/** For a name such as "Ethernet 2", which Windows' own `if_nametoindex` does not take. Or zero. */
export function indexOfAlias(alias: string): number {
  const [luid, index] = [new BigUint64Array(1), new Uint32Array(1)];
  return luidOf(wide(alias), luid) === 0 && indexOf(luid, index) === 0 ? index[0] : 0;
}
