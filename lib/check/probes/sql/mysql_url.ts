import type { CheckTarget, Trust } from "../../model.ts";
import {
  decoded,
  hostAndPort,
  ipAddress,
  isTrue,
  parameter,
  serviceLabel,
  socketFile,
  type Url,
} from "../../url.ts";

type Mode = "off" | "preferred" | Trust["verify"];

/** Each driver has its own words. One that is not known here is taken for the strictest. */
function tlsMode(url: Url): Mode {
  const said = parameter(url, "sslmode", "tls", "ssl", "usessl", "requiressl")?.toLowerCase()
    .replace(/[_-]/g, "");
  if (/^(disabled?|none|false|off|no|0)$/.test(said ?? "")) return "off";
  if (/^prefer(red)?$/.test(said ?? "")) return "preferred";
  if (/^(required?|trust|skipverify)$|"rejectunauthorized": *false/.test(said ?? "")) {
    return "nothing";
  }
  if (said === "verifyca") return "chain";
  const accepts = parameter(url, "sslaccept");
  if (accepts) return accepts === "strict" ? "all" : "nothing";
  // Connector/J's `useSSL=true` verifies nothing unless it is told to.
  if (isTrue(parameter(url, "usessl", "requiressl")) && !parameter(url, "sslmode")) {
    return isTrue(parameter(url, "verifyservercertificate")) ? "chain" : "nothing";
  }
  return said || url.tls ? "all" : parameter(url, "sslca") ? "chain" : "preferred";
}

export function readUrl(url: Url): CheckTarget {
  const socket = parameter(url, "socket", "unixsocket", "socketpath");
  const mode = socket ? "off" : tlsMode(url);
  const required = mode !== "off" && mode !== "preferred";
  const address = socket
    ? socketFile(socket)
    : ipAddress(url, hostAndPort(url, "localhost"), required && url.logsIn === true);
  const password = url.password || parameter(url, "password");
  const target = {
    ...{ kind: url.kind, address, label: serviceLabel(url, socket ? address : undefined) },
    secrets: [...url.secrets, password ?? ""],
  };
  // Only --query uses TLS, and a login that is meant for TLS is not sent without it.
  if (required && !url.logsIn) return target;
  const [user, database] = [url.user || parameter(url, "user"), decoded(url.path.slice(1))];
  if (`${user}${database}`.includes("\0")) throw url.bad("a user or database cannot hold %00");
  if (url.logsIn && !user) {
    throw url.bad("--query needs a user in the URL");
  }
  return {
    ...{ ...target, user, password, database },
    mayUpgrade: url.logsIn && mode === "preferred",
    trust: required ? { verify: mode, caFile: parameter(url, "sslca") } : { verify: "nothing" },
  };
}
