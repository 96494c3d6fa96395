import { type Dialect, hostAndPort, slashedTime, systemCause } from "./dialect.ts";
import { connectionVariables, SOCAT_VERSION } from "./socat_variables.ts";

function socket(address: unknown): string {
  const [host, port] = hostAndPort(address);
  return port === undefined ? `AF=1 "${host}"` : `AF=${host.includes(":") ? 10 : 2} ${address}`;
}

/** What `-lp` gave. It begins each log line, and each variable's name. */
const programName = () => Deno.env.get("NETREX_SOCAT_NAME") || "socat";

export const dialect: Dialect = {
  diesOfSignals: true,
  closesRefused: true,
  triesOneHandshake: true,
  allowsLoops: true,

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
      `${slashedTime(new Date())} ${programName()}[${Deno.pid}] ${text}`
    );
  },

  variables(connection) {
    const own = { PID: String(Deno.pid), PPID: String(Deno.pid), VERSION: SOCAT_VERSION };
    return Object.fromEntries(
      Object.entries({ ...own, ...connection && connectionVariables(connection) })
        .map(([name, value]) => [`${programName().toUpperCase()}_${name}`, value]),
    );
  },
};
