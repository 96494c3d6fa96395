// Which names a certificate is for, and which an authority may vouch for.
import tls, { type PeerCertificate } from "node:tls";
import { formatIp, parseIp } from "../../base/ip.ts";
import { encode } from "../../base/text.ts";
import {
  DIRECTORY_NAME,
  DNS_NAME,
  type GeneralName,
  IP_NAME,
  type NameConstraints,
  textOf,
} from "./x509.ts";

const isHost = ({ tag, content }: GeneralName) =>
  tag === DNS_NAME || (tag === IP_NAME && [4, 16].includes(content.length));

export function formatName(name: GeneralName): string {
  return name.tag === IP_NAME && isHost(name) ? formatIp(name.content) : textOf(name);
}

/** The host names and IP addresses among `names`. */
export const hostsAmong = (names: readonly GeneralName[]) => names.filter(isHost).map(formatName);

export function asGeneralName(host: string): GeneralName {
  const ip = parseIp(host);
  return ip ? { tag: IP_NAME, content: ip } : { tag: DNS_NAME, content: encode(host) };
}

/** By Node's rules. Each name is quoted for it, so that one with a comma cannot pass for two. */
export function isFor(
  host: string,
  altNames: readonly GeneralName[],
  { subject }: Pick<PeerCertificate, "subject">,
): boolean {
  const subjectaltname = altNames.filter(isHost).map((name) =>
    `${name.tag === DNS_NAME ? "DNS" : "IP Address"}:${JSON.stringify(formatName(name))}`
  ).join(", ");
  return !tls.checkServerIdentity(host, { subject, subjectaltname } as PeerCertificate);
}

/** Both are of one kind. A subtree of addresses is an address followed by its mask. */
function isWithin(name: GeneralName, subtree: GeneralName): boolean {
  if (name.tag === IP_NAME) {
    const [{ length }, range] = [name.content, subtree.content];
    return range.length === 2 * length &&
      name.content.every((byte, at) => ((byte ^ range[at]) & range[length + at]) === 0);
  }
  const [host, domain] = [name, subtree].map((each) =>
    textOf(each).toLowerCase().replace(/\.$/, "")
  );
  if (domain === "" || host === domain) return true;
  return host.endsWith(domain.startsWith(".") ? domain : `.${domain}`);
}

/** As in the runtime, a constraint on any other kind of name than these two allows none. */
export function allows({ permitted, excluded }: NameConstraints, name: GeneralName): boolean {
  const [within, outside] = [permitted, excluded].map((list) =>
    list.filter(({ tag }) => tag === name.tag)
  );
  if (name.tag !== DNS_NAME && name.tag !== IP_NAME) return within.length + outside.length === 0;
  const holdsIt = (subtree: GeneralName) => isWithin(name, subtree);
  return !outside.some(holdsIt) && (within.length === 0 || within.some(holdsIt));
}

/** Stands for a certificate's subject, which is a name of this kind. */
export const SUBJECT: GeneralName = { tag: DIRECTORY_NAME, content: encode("its subject") };
