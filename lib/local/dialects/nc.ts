import { type Dialect, hostAndPort, systemCause } from "./dialect.ts";

export const dialect: Dialect = {
  diesOfSignals: true,

  lines(event, message, { address, peer, target, protocol }) {
    const isUdp = protocol === "UDP" || String(target).startsWith("udp:");
    const where = hostAndPort(address ?? peer ?? target).join(" ").trim();
    switch (event) {
      case "listening":
        return [`${isUdp ? "Bound" : "Listening"} on ${where}`];
      case "accepted":
        return [`Connection received on ${where}`];
      case "connected":
      case "open":
        return [`Connection to ${where} port [${isUdp ? "udp" : "tcp"}/*] succeeded!`];
      case "warning":
        return [`nc: ${message}`];
      case "error": {
        const [, udp, host, port] =
          /^cannot connect to (udp:\/\/)?\[?(\S*?)\]?:(\d+): /.exec(message) ?? [];
        if (!host) return [`nc: ${message}`];
        const attempt = `connect to ${host} port ${port} (${udp ? "udp" : "tcp"})`;
        return [`nc: ${attempt} failed: ${systemCause(message)}`];
      }
      default:
        return [];
    }
  },
};
