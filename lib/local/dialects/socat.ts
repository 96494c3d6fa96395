import { parseIp } from "../../base/ip.ts";
import { type Dialect, hostAndPort, slashedTime, systemCause } from "./dialect.ts";

function socket(address: unknown): string {
  const [host, port] = hostAndPort(address);
  return port === undefined ? `AF=1 "${host}"` : `AF=${host.includes(":") ? 10 : 2} ${address}`;
}

/** socat writes an IPv6 address in brackets, with every digit. */
function spelledOut(host: string): string {
  const bytes = host.includes(":") && parseIp(host);
  return bytes ? `[${bytes.toHex().match(/..../g)!.join(":")}]` : host;
}

export const dialect: Dialect = {
  diesOfSignals: true,

  lines(event, message, { address, peer, local, path, protocol }) {
    const isDatagram = protocol === "UDP" || protocol === "Unixgram";
    const cause = systemCause(message);
    const texts: Record<string, () => string[]> = {
      listening: () => [`N listening on ${isDatagram ? "UDP " : ""}${socket(address)}`],
      accepted: () => [`N accepting connection from ${socket(peer)} on ${socket(local)}`],
      connected: () => [
        `N opening connection to ${socket(peer)}`,
        `N successfully connected from local address ${socket(local)}`,
      ],
      pty: () => [`N PTY is ${path}`],
      joined: () => ["N starting data transfer loop"],
      closed: () => [`N socket ${socket(peer)} is at EOF`],
      warning: () => [`W ${message}`],
      error: () => [
        `E ${
          message.includes(": ")
            ? message.replace(/; .*/s, "").replace(/(?<=: )(?!.*: ).*$/s, () => cause)
            : message
        }`,
      ],
    };
    return (texts[event]?.() ?? []).map((text) =>
      `${slashedTime(new Date())} socat[${Deno.pid}] ${text}`
    );
  },

  variables: (local, remote) => ({
    SOCAT_PEERADDR: remote.port === undefined ? remote.host : spelledOut(remote.host),
    SOCAT_SOCKADDR: local.port === undefined ? local.host : spelledOut(local.host),
    ...(remote.port !== undefined &&
      { SOCAT_PEERPORT: String(remote.port), SOCAT_SOCKPORT: String(local.port) }),
    SOCAT_PID: String(Deno.pid),
    SOCAT_PPID: String(Deno.pid),
  }),
};
