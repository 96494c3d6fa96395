/** The 4 or 16 bytes of an IP literal, or nothing for any other text. A `%scope` is passed over. */
export function parseIp(text: string): Uint8Array | undefined {
  return text.includes(":") ? parseIpv6(text.replace(/%.+$/, "")) : parseIpv4(text);
}

function parseIpv4(text: string): Uint8Array | undefined {
  const parts = text.split(".");
  if (parts.length !== 4) return undefined;
  // Whatever is not a plain number up to 255 reads differently once it has been a byte.
  const bytes = new Uint8Array(parts.map(Number));
  return bytes.join(".") === text ? bytes : undefined;
}

/** The URL parser checks an IPv6 literal and writes it in its shortest, all-hex form. */
function canonicalIpv6(text: string): string | undefined {
  // Each has two colons or more, so `1.2.3.4:80` does not wait for the parser to load.
  if (text.indexOf(":") === text.lastIndexOf(":") || !/^[\da-f:.]+$/i.test(text)) return undefined;
  return URL.parse(`http://[${text}]`)?.hostname.slice(1, -1);
}

function parseIpv6(text: string): Uint8Array | undefined {
  const halves = canonicalIpv6(text)?.split("::").map((half) => half ? half.split(":") : []);
  if (!halves) return undefined;
  const [head, tail = []] = halves;
  const groups = [...head, ...Array<string>(8 - head.length - tail.length).fill("0"), ...tail];
  return Uint8Array.fromHex(groups.map((group) => group.padStart(4, "0")).join(""));
}

/** The IPv4 address inside `::ffff:a.b.c.d`. Any other address comes back as it is. */
export function unmapped(ip: Uint8Array): Uint8Array {
  const mapped = ip.length === 16 && ip[10] === 0xff && ip[11] === 0xff &&
    ip.subarray(0, 10).every((byte) => byte === 0);
  return mapped ? ip.subarray(12) : ip;
}

export function formatIp(ip: Uint8Array): string {
  const plain = unmapped(ip);
  if (plain.length === 4) return plain.join(".");
  return canonicalIpv6(plain.toHex().replace(/.{4}(?!$)/g, "$&:"))!;
}

/** How a dual-stack socket's IPv4 peer is shown: without `::ffff:`. */
export function plainHost(host: string): string {
  return host.startsWith("::ffff:") && host.includes(".") ? host.slice(7) : host;
}

export function isMulticast(host: string): boolean {
  const ip = parseIp(host);
  return ip !== undefined && (ip.length === 4 ? ip[0] >> 4 === 14 : ip[0] === 0xff);
}

export function isLoopback(host: string): boolean {
  return host === "::1" || parseIpv4(host)?.[0] === 127;
}

export function isWildcard(host: string): boolean {
  return host === "0.0.0.0" || host === "::";
}

export type Family = 4 | 6;

/** The family of an IP literal. */
export function familyOf(host: string): Family {
  return host.includes(":") ? 6 : 4;
}

/** What limits on one peer go by. An IPv6 host has a whole /64 to itself. */
export function sourceOf(host: string): string {
  const ip = parseIp(host);
  return ip ? unmapped(ip).subarray(0, 8).toHex() : host;
}
