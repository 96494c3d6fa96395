// The accelerator for Linux: sockets made with libc and watched with epoll, in place of Deno's. They
// keep the same contracts and feed the same router. Nothing outside this folder imports any other
// file in it.
import type { Wire } from "../../base/wire.ts";
import { LINUX_PATHS } from "../../os/platform.ts";
import type { Path } from "../address/resolve.ts";
import type { ListeningSocket } from "../listen/acceptor.ts";
import type { Binding } from "../listen/bind.ts";
import type { TcpSettings } from "../tcp/settings.ts";
import type { OpenUdp } from "../udp/socket.ts";
import { hasMainThread, takeMainThread } from "./main_thread.ts";

export interface AcceleratedTcp {
  connect(path: Path, settings: TcpSettings, signal: AbortSignal): Promise<Wire>;
  listen(binding: Binding, settings: TcpSettings): ListeningSocket;
}

export interface Accelerator {
  tcp(): Promise<AcceleratedTcp>;
  udp(): Promise<{ openUdp: OpenUdp }>;
  /**
   * For a process whose traffic is all TCP, UDP and TLS, before it opens a socket. All of its TCP
   * is then accelerated, and the main thread waits for it. What the runtime serves waits a few ms.
   */
  takeMainThread(): void;
  hasMainThread(): boolean;
}

let tcp: Promise<AcceleratedTcp> | undefined;

/** Nothing on other systems, or with NETREX_PORTABLE=1. */
export const accelerator: Accelerator | undefined = !LINUX_PATHS ? undefined : {
  tcp: () => tcp ??= import("./tcp.ts"),
  udp: () => import("./udp.ts"),
  takeMainThread,
  hasMainThread,
};
