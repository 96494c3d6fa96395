// Several targets in one string: as JSON, or as URLs with commas or semicolons between.
import { BadTarget } from "../../../check/url.ts";

const NEXT_URL = /\s*[,;]\s*(?=[a-z][\w+.:-]*:\/\/)/i;
/** A URL's scheme, its login, and all that follows its hosts. */
const PARTS = /^([^/]*):\/\/(?:(.*)@)?[^/?#]*(.*)$/s;

function fromJson(text: string): string[] {
  let items: unknown;
  try {
    items = JSON.parse(text);
  } catch { /* It is refused below. */ }
  const isTarget = (item: unknown) => typeof item === "string" && item.trim() !== "";
  if (Array.isArray(items) && items.length > 0 && items.every(isTarget)) {
    return items.map((item: string) => item.trim());
  }
  throw new BadTarget("[...]", 'write a list in JSON as ["URL", "URL"]');
}

function fromSeparated(text: string): string[] {
  if (!/^[a-z][\w+.:-]*:\/\//i.test(text)) return [text];
  const items = text.split(NEXT_URL);
  // A page's query may hold a list of URLs itself.
  const isPageQuery = items.slice(0, -1).some((item) => /^(http|ws)[^/]*:\/\/.*\?/is.test(item));
  // What looks like a port that is no number is the start of a password.
  const isInPassword = items.slice(0, -1).some((item) =>
    /:\/\/[^@/[:]*:(?!\d+(?:[/?,]|$))[^@]*$/s.test(item)
  );
  return isPageQuery || isInPassword ? [text] : items;
}

/** Whether they differ only in their hosts, and so are one cluster, as drivers list it. */
function isCluster(items: string[]): boolean {
  const parts = items.map((item) => PARTS.exec(item));
  const [, scheme, login] = parts[0] ?? [];
  if (!scheme || /^(https?|wss?|tcp|tls|udp|unix\w*|shm|dns)\b/i.test(scheme)) return false;
  const tail = parts.at(-1)?.[3];
  return parts.every((each) =>
    each?.[1] === scheme && [login, undefined].includes(each[2]) && ["", tail].includes(each[3])
  );
}

/** Each item is one target. A cluster stays one, of which any host will do. */
export function listItems(text: string): string[] {
  const items = /^\[\s*"/.test(text) ? fromJson(text) : fromSeparated(text);
  if (items.length === 1 || !isCluster(items)) return items;
  const withoutTail = (item: string) => item.slice(0, item.length - PARTS.exec(item)![3].length);
  return [[...items.slice(0, -1).map(withoutTail), items.at(-1)].join(",")];
}
