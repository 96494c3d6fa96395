// A Unix client with a name of its own, through libc: Deno cannot bind before it connects.
import type { Wire } from "../../base/wire.ts";
import { Descriptor } from "../../os/descriptor.ts";
import { libc, orThrow } from "../../os/libc.ts";
import { C, LINUX } from "../../os/platform.ts";
import { encodeUnixSockaddr } from "../../os/sockaddr.ts";
import type { UnixSettings } from "./settings.ts";
import { bindSocketFile, systemPath } from "./socket_file.ts";

const SHUT_WR = 1;

export function attach(fd: number, how: "bind" | "connect", path: string): void {
  const address = encodeUnixSockaddr(path);
  orThrow(libc[how](fd, address, address.length));
}

export function dialUnixFrom(source: string, host: string, settings: UnixSettings): Wire {
  const type = C.SOCK_STREAM | (LINUX ? C.O_CLOEXEC | C.O_NONBLOCK : 0);
  const socket = new Descriptor(orThrow(libc.socket(C.AF_UNIX, type, 0)), true);
  let removeFile: (() => void) | undefined;
  function close(): void {
    if (!socket.closed) removeFile?.();
    socket.close();
  }
  try {
    removeFile = bindSocketFile(source, (own) => attach(socket.fd, "bind", own), settings).remove;
    attach(socket.fd, "connect", systemPath(host));
  } catch (error) {
    close();
    throw error;
  }
  return {
    local: { host: source },
    remote: { host },
    read: (buffer) => socket.read(buffer),
    write: (bytes) => socket.write(bytes),
    closeWrite: () => Promise.resolve(void (socket.closed || libc.shutdown(socket.fd, SHUT_WR))),
    close,
    reset: close,
  };
}
