// What socat tells a command about its connection. The names lack their `SOCAT_`.
import type { PeerCertificate } from "../../base/endpoint.ts";
import { parseIp } from "../../base/ip.ts";
import { findInterface, localAddresses } from "../../os/interfaces.ts";
import type { Served } from "./dialect.ts";

type Variables = Record<string, string>;

export const SOCAT_VERSION = "1.7.4.4";

/** OpenSSL's long names, where they are not the short ones. */
const LONG_NAMES: Variables = {
  ...{ CN: "commonName", C: "countryName", L: "localityName", ST: "stateOrProvinceName" },
  ...{ O: "organizationName", OU: "organizationalUnitName", DC: "domainComponent" },
  ...{ UID: "userId", SN: "surname", GN: "givenName", street: "streetAddress" },
};
/** Between the values of a field that comes more than once. */
const AND = " // ";

/** socat writes an IPv6 address in brackets, with every digit. */
function spelledOut(host: string): string {
  const bytes = host.includes(":") && parseIp(host);
  return bytes ? `[${bytes.toHex().match(/..../g)!.join(":")}]` : host;
}

/** As OpenSSL prints a name on one line, so that no value can pass for a further field. */
function oneLine(fields: PeerCertificate["subjectFields"]): string {
  return fields.map(([name, value]) => {
    const escaped = value.replace(/["\\]/g, "\\$&")
      .replace(
        /\p{Cc}/gu,
        (control) => `\\${new TextEncoder().encode(control).toHex().toUpperCase()}`,
      );
    return `${name} = ${/[,+<>;]|^[# ]| $/.test(value) ? `"${escaped}"` : escaped}`;
  }).join(", ");
}

function certificateVariables({ subjectFields, issuerFields, names }: PeerCertificate): Variables {
  const lists = new Map<string, string[]>();
  const add = (name: string, value: string) => lists.set(name, [...lists.get(name) ?? [], value]);
  for (const [name, value] of subjectFields) {
    add(`X509_${(Object.hasOwn(LONG_NAMES, name) ? LONG_NAMES[name] : name).toUpperCase()}`, value);
  }
  for (const name of names) {
    const isIp = parseIp(name);
    add(`X509V3_SUBJECTALTNAME_${isIp ? "IPADD" : "DNS"}`, isIp ? spelledOut(name) : name);
  }
  lists.set("X509_SUBJECT", [oneLine(subjectFields)]).set("X509_ISSUER", [oneLine(issuerFields)]);
  // A NUL would cut a value short, and what is left could be another's name.
  return Object.fromEntries(
    [...lists].map(([name, values]) => [`OPENSSL_${name}`, values.join(AND)])
      .map(([name, value]) => [name, value.includes("\0") ? "" : value]),
  );
}

/** What `ip-pktinfo` asks for. A group or a broadcast address does not show its interface. */
function destinationVariables(host: string): Variables {
  const isOwn = localAddresses().includes(host);
  return { IP_DSTADDR: host, ...isOwn && { IP_LOCADDR: host, IP_IF: findInterface(host).name } };
}

export function connectionVariables({ local, remote, protocol }: Served): Variables {
  if (remote.port === undefined) return { PEERADDR: remote.host, SOCKADDR: local.host };
  return {
    ...{ PEERADDR: spelledOut(remote.host), PEERPORT: String(remote.port) },
    ...{ SOCKADDR: spelledOut(local.host), SOCKPORT: String(local.port) },
    ...protocol === "UDP" && !local.host.includes(":") && destinationVariables(local.host),
    ...remote.certificate && certificateVariables(remote.certificate),
  };
}
