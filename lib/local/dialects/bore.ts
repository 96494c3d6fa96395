import type { Fields } from "../../base/reporter.ts";
import type { Dialect } from "./dialect.ts";

/** What bore logs on stdout, after the time and the level. */
const LOGS: Record<string, (fields: Fields) => string[]> = {
  exposed: ({ address, port }) => [
    `bore_cli::client: connected to server remote_port=${port}`,
    `bore_cli::client: listening at ${address}`,
  ],
  listening: ({ address }) => [`bore_cli::server: server listening addr=${address}`],
  "tunnel-opened": ({ port }) => [`bore_cli::server: new client port=${port}`],
  accepted: ({ peer, protocol }) => [
    protocol === "bore"
      ? "bore_cli::client: new connection"
      : `bore_cli::server: new connection addr=${peer}`,
  ],
};

export const dialect: Dialect = {
  diesOfSignals: true,
  closesUnserved: true,
  lines(event, message, fields) {
    if (event === "warning") return [`Warning: ${message}`];
    if (event === "error") return [`Error: ${message}`];
    const time = new Date().toISOString().replace("Z", "000Z");
    return LOGS[event]?.(fields).map((line) => `${time}  INFO ${line}`) ?? [];
  },
  usesStdout: (event) => event in LOGS,
};
