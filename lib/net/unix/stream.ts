import type { Listener } from "../../base/endpoint.ts";
import { codeOf } from "../../base/errors.ts";
import type { Reporter } from "../../base/reporter.ts";
import type { Wire } from "../../base/wire.ts";
import type { Driver, Location } from "../driver.ts";
import { listenerOver } from "../listen/acceptor.ts";
import type { UnixSettings } from "./settings.ts";
import { bindSocketFile, shownPath, systemPath } from "./socket_file.ts";

/** A Unix socket has no reset, and no backlog: what is written is already with the reader. */
function unixWire(conn: Deno.UnixConn, local: string, remote: string): Wire {
  let closed = false;
  const close = () => {
    if (!closed) conn.close();
    closed = true;
  };
  return {
    local: { host: local },
    remote: { host: remote },
    read: (buffer) => conn.read(buffer),
    write: (bytes) => conn.write(bytes),
    closeWrite: () =>
      conn.closeWrite().catch((error) => {
        if (codeOf(error) !== "ENOTCONN") throw error;
      }),
    close,
    reset: close,
  };
}

export async function dialUnix({ host }: Location): Promise<Wire> {
  const conn = await Deno.connect({ transport: "unix", path: systemPath(host) });
  return unixWire(conn, shownPath(null), host);
}

function listenUnix(
  { host }: Location,
  settings: UnixSettings,
  reporter: Reporter,
): Listener<Wire> {
  const { socket, remove } = bindSocketFile(
    host,
    (path) => Deno.listen({ transport: "unix", path }),
    settings,
  );
  let cancelAccept = () => {};
  const listening = {
    local: { host },
    async accept() {
      const conn = await new Promise<Deno.UnixConn>((resolve, reject) => {
        cancelAccept = reject;
        socket.accept().then(resolve, reject);
      });
      return unixWire(conn, host, shownPath(conn.remoteAddr.path));
    },
    close() {
      // Deno's `close` deletes whatever is at the path, so a displaced socket is left until exit.
      if (remove()) socket.close();
      cancelAccept();
    },
  };
  return listenerOver("Unix", { sockets: [listening], addresses: [{ host }] }, reporter);
}

export function unixDriver(reporter: Reporter, settings: UnixSettings = {}): Driver<Wire> {
  return {
    dial: async (target) =>
      settings.source === undefined
        ? await dialUnix(target)
        : (await import("./bound.ts")).dialUnixFrom(settings.source, target.host, settings),
    listen: (location) => Promise.try(listenUnix, location, settings, reporter),
  };
}
