// TCP from a chosen source address where there is no epoll. Deno's own `connect` cannot bind.
import { once } from "node:events";
import net from "node:net";
import { familyOf } from "../../base/ip.ts";
import type { Wire } from "../../base/wire.ts";
import { findDescriptor, releaseDescriptor } from "../../os/find_descriptor.ts";
import { C, HAS_LIBC } from "../../os/platform.ts";
import { armReset, disarmReset, unacknowledgedBytes } from "../../os/socket.ts";
import { isTuned, tuneSocket } from "../../os/socket_options.ts";
import type { Path } from "../address/resolve.ts";
import { nodeStreamIo } from "./node_wire.ts";
import type { TcpSettings } from "./settings.ts";

export async function connect(
  { source, remote }: Path,
  { nagle, keepalive, tuning, unarmed }: TcpSettings,
  signal: AbortSignal,
): Promise<Wire> {
  const socket = net.connect({
    ...remote,
    localAddress: source?.host,
    localPort: source?.port,
    allowHalfOpen: true,
  });
  const io = nodeStreamIo(socket);
  try {
    await once(socket, "connect", { signal });
    socket.setNoDelay(!nagle);
    if (keepalive !== Infinity) socket.setKeepAlive(true, keepalive);
    const local = { host: socket.localAddress!, port: socket.localPort };
    const identity = { type: C.SOCK_STREAM, local, remote };
    const arms = HAS_LIBC && !unarmed;
    const fd = arms || isTuned(tuning) ? findDescriptor(identity) : undefined;
    if (fd !== undefined) {
      releaseDescriptor(fd);
      if (isTuned(tuning)) tuneSocket(fd, familyOf(remote.host), tuning);
    }
    if (fd !== undefined && arms) armReset(fd);
    // Node closes the descriptor by itself, when the connection breaks or both directions end.
    const openFd = () => socket.destroyed ? undefined : fd;
    const disarm = () => arms && openFd() !== undefined && disarmReset(fd!);
    let finSent = false;
    return {
      ...{ ...io, local, remote },
      async closeWrite() {
        disarm();
        await io.closeWrite();
        finSent = true;
      },
      backlog: () => openFd() === undefined ? 0 : unacknowledgedBytes(fd!, finSent),
      close() {
        disarm();
        socket.destroy();
      },
      reset: () => socket.destroyed || socket.resetAndDestroy(),
    };
  } catch (error) {
    socket.destroy();
    throw error;
  }
}
