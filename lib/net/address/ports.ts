import { UsageError } from "../../base/errors.ts";
import { WINDOWS } from "../../os/platform.ts";

/** Small containers have no services file. */
const COMMON_SERVICES: Record<string, number> = {
  ftp: 21,
  ssh: 22,
  telnet: 23,
  smtp: 25,
  domain: 53,
  http: 80,
  ntp: 123,
  https: 443,
};

function servicePort(name: string): number | undefined {
  if (Object.hasOwn(COMMON_SERVICES, name)) return COMMON_SERVICES[name];
  const folder = WINDOWS ? `${Deno.env.get("SystemRoot")}\\System32\\drivers\\etc` : "/etc";
  try {
    for (const line of Deno.readTextFileSync(`${folder}/services`).split("\n")) {
      const [official, number, ...aliases] = line.replace(/#.*/s, "").trim().split(/\s+/);
      if (number && (official === name || aliases.includes(name))) return parseInt(number);
    }
  } catch { /* Without the file, the name is unknown. */ }
  return undefined;
}

/** Whether this is what may follow `HOST:`, such as `80`, `80x2`, `80-90` or `http`. */
export function startsWithPort(text: string): boolean {
  if (/^\d[\d,x-]*(=|\/*$)/i.test(text)) return true;
  const name = /^([a-z][\w-]*?)(x\d+)?$/.exec(text.toLowerCase())?.[1];
  return name !== undefined && servicePort(name) !== undefined;
}

/** A number from 0 to 65535, or a service name. */
export function parsePort(text: string): number {
  text = text.trim();
  const port = /^\d+$/.test(text) ? Number(text) : servicePort(text.toLowerCase());
  if (port !== undefined && port <= 65535) return port;
  const hint = /^\d+[-,]\d/.test(text) ? "; lists and ranges go with -z" : "";
  throw new UsageError(`bad port '${text}': use a number up to 65535 or a service name${hint}`);
}

/** Ports and ranges with commas between them: `22,80,8000-8010`. */
export function parsePortList(text: string): number[] {
  return text.split(",").flatMap((item) => {
    const range = /^\s*(\d+)-(\d+)\s*$/.exec(item);
    if (!range) return [parsePort(item)];
    const [first, last] = [parsePort(range[1]), parsePort(range[2])];
    if (first > last) throw new UsageError(`bad port range '${item}': put the lower port first`);
    return Array.from({ length: last - first + 1 }, (_, offset) => first + offset);
  });
}
