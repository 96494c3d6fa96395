import { type Dialect, hostAndPort, systemCause } from "./dialect.ts";

export const dialect: Dialect = {
  diesOfSignals: true,
  closesRefused: true,
  closesExcess: true,
  triesOneHandshake: true,
  endsPromptly: true,
  awaitsProxyChallenge: true,
  isNcatProxy: true,

  lines(event, message, { address, peer, target, sent, received }) {
    const [host, port] = hostAndPort(address ?? peer ?? target);
    const where = port === undefined ? host : `${host}:${port}`;
    const isDialError = message.startsWith("cannot connect to");
    const texts: Record<string, string[]> = {
      listening: [`Listening on ${where}`],
      accepted: [`Connection from ${host}.`, `Connection from ${where}.`],
      connected: [`Connected to ${where}.`],
      open: [`Connected to ${where}.`],
      closed: [`${sent} bytes sent, ${received} bytes received.`],
      warning: [message],
      error: [`${isDialError ? systemCause(message) : message}.`],
    };
    return (texts[event] ?? []).map((text) => `Ncat: ${text}`);
  },

  variables(connection): Record<string, string> {
    if (!connection) return {};
    const { local, remote, protocol } = connection;
    return {
      NCAT_REMOTE_ADDR: remote.port === undefined ? "localhost" : remote.host,
      NCAT_REMOTE_PORT: String(remote.port ?? ""),
      NCAT_LOCAL_ADDR: local.port === undefined ? "localhost" : local.host,
      NCAT_LOCAL_PORT: String(local.port ?? ""),
      NCAT_PROTO: protocol === "UDP" || protocol === "Unixgram" ? "UDP" : "TCP",
    };
  },
};
