// A finder says where the credentials in a text are. Hiding them and putting them back both use it.
import { HIDDEN } from "../../../base/secrets.ts";

export interface Secret {
  readonly name: string;
  readonly start: number;
  readonly end: number;
}

/** The secrets may overlap, and be in any order. It must find a hidden one as it found the real one. */
export type Finder = (text: string) => Secret[];

export const shifted = (secrets: readonly Secret[], by: number): Secret[] =>
  secrets.map(({ name, start, end }) => ({ name, start: start + by, end: end + by }));

function inOrder(secrets: readonly Secret[]): Secret[] {
  const merged: Secret[] = [];
  for (const secret of secrets.toSorted((a, b) => a.start - b.start)) {
    const last = merged.at(-1);
    if (secret.end <= secret.start) continue;
    if (!last || secret.start >= last.end) merged.push(secret);
    else merged[merged.length - 1] = { ...last, end: Math.max(last.end, secret.end) };
  }
  return merged;
}

function replaced(
  text: string,
  secrets: readonly Secret[],
  by: (secret: Secret) => string,
): string {
  let [result, at] = ["", 0];
  for (const secret of inOrder(secrets)) {
    result += text.slice(at, secret.start) + by(secret);
    at = secret.end;
  }
  return result + text.slice(at);
}

export const hide = (text: string, secrets: readonly Secret[]): string =>
  replaced(text, secrets, () => HIDDEN);

/** A value goes back only under the name that it had, so an edit cannot move it into view. */
export function restore(edited: string, original: string, find: Finder): string {
  const reals = Map.groupBy(inOrder(find(original)), ({ name }) => name);
  return replaced(edited, find(edited), ({ name, start, end }) => {
    const [typed, real] = [edited.slice(start, end), reals.get(name)?.shift()];
    return typed === HIDDEN && real ? original.slice(real.start, real.end) : typed;
  });
}

const MIN_ECHO = 3;
const MAX_ECHOES = 100;

/** An error may quote the secrets of its request. */
export function withoutEchoes(text: string, values: readonly string[]): string {
  return values.filter(({ length }) => length >= MIN_ECHO).slice(0, MAX_ECHOES)
    .reduce((masked, value) => masked.replaceAll(value, HIDDEN), text);
}

/** Finds secrets in text that is escaped, and gives their places in the text as it was written. */
export function findUnescaped(
  text: string,
  escape: RegExp,
  unescape: (written: string) => string,
  find: Finder,
): Secret[] {
  const secrets = inOrder(find(text.replace(escape, unescape)));
  const escapes = text.matchAll(escape);
  let [next, extra] = [escapes.next().value, 0];
  const placeOf = (at: number) => {
    for (; next && next.index - extra < at; next = escapes.next().value) {
      extra += next[0].length - 1;
    }
    return at + extra;
  };
  return secrets.map(({ name, start, end }) => ({
    name,
    start: placeOf(start),
    end: placeOf(end),
  }));
}

/** The group called `value` of each match, where `holds` agrees. The pattern needs the flags `dg`. */
export function matchesOf(
  text: string,
  pattern: RegExp,
  holds: (name: string, value: string) => boolean = () => true,
): Secret[] {
  const secrets: Secret[] = [];
  for (const { groups, indices } of text.matchAll(pattern)) {
    const { name = "", value } = groups!;
    const [start, end] = indices!.groups!.value!;
    if (holds(name, value)) secrets.push({ name, start, end });
  }
  return secrets;
}
