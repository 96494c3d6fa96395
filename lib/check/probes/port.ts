// A service that has no probe of its own: its port, and TLS if its scheme says so.
import type { Probe } from "../attempts/attempt.ts";
import { hostAndPort, ipAddress, type UrlReader } from "../url.ts";

export const readUrl: UrlReader = (url) => {
  // Nothing is sent, and the line claims no more than the port.
  url.parameters.ignore(/./);
  if (/\\|%5c/i.test(url.authority) && !/:\d+$/.test(url.authority)) {
    throw url.bad("a named instance of SQL Server has no usual port, so write its port");
  }
  // SQL Server's instance, and an alias that stands for the host.
  const authority = url.authority.replace(/(\\|%5c)[\w$]*/i, "");
  const address = ipAddress(url, hostAndPort({ ...url, authority }, "localhost"));
  return {
    ...{ kind: url.kind, label: `${url.name}://${authority}`, address, secrets: url.secrets },
    trust: { verify: url.suffix === "+ssc" ? "nothing" : "all" },
  };
};

export const probe: Probe = async (attempt) => {
  await attempt.connect();
  const [name] = attempt.target.label.split(":");
  return { detail: `connected (only the port is checked: netrex does not speak ${name})` };
};
