// Every call into libc. Each function is bound on first use, and returns -errno when it fails.
// On Windows the socket calls go to Winsock, and the others must not be made.
import { ERRNO_NAMES, LINUX, WINDOWS } from "./platform.ts";
import { windowsError } from "./windows/dll.ts";
import { bindWinsock } from "./windows/winsock.ts";

function open<const Shape extends Deno.ForeignFunction>(name: string, shape: Shape) {
  const library = LINUX ? "libc.so.6" : "/usr/lib/libSystem.B.dylib";
  return Deno.dlopen(library, { call: { ...shape, name } as Shape }).symbols.call;
}

let errno: Int32Array | undefined;

function locateErrno(): Int32Array {
  const locate = open(LINUX ? "__errno_location" : "__error", {
    parameters: [],
    result: "pointer",
  });
  return new Int32Array(Deno.UnsafePointerView.getArrayBuffer(locate()!, 4));
}

type Call<Types extends readonly Deno.NativeType[]> = (
  ...values: Deno.ToNativeParameterTypes<Types>
) => number;

/** With its target a constant, V8 inlines this and calls libc directly, in a tenth of the time. */
function withErrno<Types extends readonly Deno.NativeType[]>(call: Call<Types>): Call<Types> {
  const cell = errno ??= locateErrno();
  return (...values) => {
    const result = call(...values);
    return result < 0 ? -cell[0] : result;
  };
}

function bind<const Types extends readonly Deno.NativeType[]>(
  name: string,
  ...parameters: Types
): Call<Types> {
  if (WINDOWS) return bindWinsock(name, parameters) as Call<Types>;
  let call: Call<Types> | undefined;
  return function unbound(...values) {
    if (!call) {
      call = withErrno<Types>(open(name, { parameters, result: "i32" }) as Call<Types>);
      const table: Record<string, unknown> = libc;
      for (const key in table) if (table[key] === unbound) table[key] = call;
    }
    return call(...values);
  };
}

export const libc = {
  socket: bind("socket", "i32", "i32", "i32"),
  bind: bind("bind", "i32", "buffer", "u32"),
  connect: bind("connect", "i32", "buffer", "u32"),
  listen: bind("listen", "i32", "i32"),
  accept4: bind("accept4", "i32", "buffer", "buffer", "i32"),
  shutdown: bind("shutdown", "i32", "i32"),
  getsockname: bind("getsockname", "i32", "buffer", "buffer"),
  getpeername: bind("getpeername", "i32", "buffer", "buffer"),
  getsockopt: bind("getsockopt", "i32", "i32", "i32", "buffer", "buffer"),
  setsockopt: bind("setsockopt", "i32", "i32", "i32", "buffer", "u32"),
  recv: bind("recv", "i32", "buffer", "usize", "i32"),
  send: bind("send", "i32", "buffer", "usize", "i32"),
  recvfrom: bind("recvfrom", "i32", "buffer", "usize", "i32", "buffer", "buffer"),
  sendto: bind("sendto", "i32", "buffer", "usize", "i32", "buffer", "u32"),
  recvmmsg: bind("recvmmsg", "i32", "buffer", "u32", "i32", "pointer"),
  sendmmsg: bind("sendmmsg", "i32", "buffer", "u32", "i32"),
  read: bind("read", "i32", "buffer", "usize"),
  write: bind("write", "i32", "buffer", "usize"),
  pipe2: bind("pipe2", "buffer", "i32"),
  splice: bind("splice", "i32", "pointer", "i32", "pointer", "usize", "u32"),
  execvp: bind("execvp", "buffer", "buffer"),
  clearenv: bind("clearenv"),
  putenv: bind("putenv", "buffer"),
  close: bind("close", "i32"),
  dup2: bind("dup2", "i32", "i32"),
  // These three are variadic. Apple's arm64 passes such arguments differently, so only Linux
  // may rely on the third.
  open: bind("open", "buffer", "i32"),
  fcntl: bind("fcntl", "i32", "i32", "i32"),
  ioctl: bind("ioctl", "i32", "usize", "buffer"),
  epollCreate: bind("epoll_create1", "i32"),
  epollControl: bind("epoll_ctl", "i32", "i32", "i32", "buffer"),
  epollWait: bind("epoll_wait", "i32", "buffer", "i32", "i32"),
  munmap: bind("munmap", "pointer", "usize"),
  fallocate: bind("fallocate", "i32", "i32", "i64", "i64"),
  getrlimit: bind("getrlimit", "i32", "buffer"),
  setrlimit: bind("setrlimit", "i32", "buffer"),
  sigaction: bind("sigaction", "i32", "buffer", "buffer"),
  mallopt: bind("mallopt", "i32", "i32"),
  mallocTrim: bind("malloc_trim", "usize"),
  tcgetpgrp: bind("tcgetpgrp", "i32"),
  getpgrp: bind("getpgrp"),
  poll: bind("poll", "buffer", "usize", "i32"),
  mkfifo: bind("mkfifo", "buffer", "u32"),
  waitpid: bind("waitpid", "i32", "buffer", "i32"),
  prctl: bind("prctl", "i32", "u64", "u64", "u64", "u64"),
  initgroups: bind("initgroups", "buffer", "u32"),
  setgid: bind("setgid", "u32"),
  setuid: bind("setuid", "u32"),
  // From here to `spawnDup2`, a failure is a positive errno.
  getpwnam: bind("getpwnam_r", "buffer", "buffer", "buffer", "usize", "buffer"),
  getgrnam: bind("getgrnam_r", "buffer", "buffer", "buffer", "usize", "buffer"),
  spawn: bind("posix_spawnp", "buffer", "buffer", "buffer", "buffer", "buffer", "buffer"),
  spawnAttributes: bind("posix_spawnattr_init", "buffer"),
  spawnFlags: bind("posix_spawnattr_setflags", "buffer", "i16"),
  spawnSignalMask: bind("posix_spawnattr_setsigmask", "buffer", "buffer"),
  spawnSignalDefaults: bind("posix_spawnattr_setsigdefault", "buffer", "buffer"),
  spawnActions: bind("posix_spawn_file_actions_init", "buffer"),
  spawnActionsDestroy: bind("posix_spawn_file_actions_destroy", "buffer"),
  spawnOpen: bind("posix_spawn_file_actions_addopen", "buffer", "i32", "buffer", "i32", "u32"),
  spawnDup2: bind("posix_spawn_file_actions_adddup2", "buffer", "i32", "i32"),
  interfaceIndex: bind("if_nametoindex", "buffer"),
};

/** `epoll_wait` on a helper thread. */
export function bindBlockingEpollWait(): (
  epoll: number,
  events: Uint32Array<ArrayBuffer>,
  capacity: number,
  timeout: number,
) => Promise<number> {
  const parameters = ["i32", "buffer", "i32", "i32"] as const;
  return open("epoll_wait", { parameters, result: "i32", nonblocking: true });
}

let map: ((...values: [null, bigint, number, number, number, bigint]) => bigint) | undefined;

/** Maps a file from its start. Unlike the others it throws, since its result is an address. */
export function mmap(size: number, access: number, flags: number, fd: number): Deno.PointerObject {
  errno ??= locateErrno();
  const parameters = ["pointer", "usize", "i32", "i32", "i32", "i64"] as const;
  map ??= open("mmap", { parameters, result: "isize" });
  const address = map(null, BigInt(size), access, flags, fd, 0n);
  if (address === -1n) throw systemError(-errno[0]);
  return Deno.UnsafePointer.create(address)!;
}

let entries: Uint8Array[] | undefined;

/** Each `NAME=VALUE` of this process on Linux, as bytes, since they need not be text. Read once. */
export function environment(): Uint8Array[] {
  if (entries) return entries;
  const find = open("dlsym", { parameters: ["pointer", "buffer"], result: "pointer" });
  const variable = find(null, new TextEncoder().encode("environ\0"))!;
  const list = new Deno.UnsafePointerView(new Deno.UnsafePointerView(variable).getPointer()!);
  const lengthOf = open("strlen", { parameters: ["pointer"], result: "u32" });
  entries = [];
  for (let entry; (entry = list.getPointer(entries.length * 8));) {
    entries.push(new Uint8Array(lengthOf(entry)));
    Deno.UnsafePointerView.copyInto(entry, entries.at(-1)! as Uint8Array<ArrayBuffer>);
  }
  return entries;
}

let strerror: ((code: number) => Deno.PointerValue) | undefined;

/** The error for a negative result. */
export function systemError(result: number): Error {
  if (WINDOWS) return windowsError(result);
  strerror ??= open("strerror", { parameters: ["i32"], result: "pointer" });
  const message = Deno.UnsafePointerView.getCString(strerror(-result)!);
  return Object.assign(new Error(message), { code: ERRNO_NAMES[-result] });
}

export function orThrow(result: number): number {
  if (result < 0) throw systemError(result);
  return result;
}
