// TCP from a chosen source address where there is no epoll. Deno's own `connect` cannot bind.
import { once } from "node:events";
import net from "node:net";
import { familyOf } from "../../base/ip.ts";
import type { Wire } from "../../base/wire.ts";
import { findDescriptor, releaseDescriptor } from "../../os/find_descriptor.ts";
import { C } from "../../os/platform.ts";
import { isTuned, tuneSocket } from "../../os/socket_options.ts";
import type { Path } from "../address/resolve.ts";
import { nodeStreamIo } from "./node_wire.ts";
import type { TcpSettings } from "./settings.ts";

export async function connect(
  { source, remote }: Path,
  { nagle, keepalive, tuning }: TcpSettings,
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
    const fd = isTuned(tuning) ? findDescriptor(identity) : undefined;
    if (fd !== undefined) {
      releaseDescriptor(fd);
      tuneSocket(fd, familyOf(remote.host), tuning);
    }
    const reset = () => socket.destroyed || socket.resetAndDestroy();
    return { ...io, local, remote, close: () => socket.destroy(), reset };
  } catch (error) {
    socket.destroy();
    throw error;
  }
}
