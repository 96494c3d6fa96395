export function bytes(count: number): string {
  const power = Math.min(Math.floor(Math.log10(Math.max(count, 1)) / 3), 4);
  return `${(count / 1000 ** power).toFixed(power ? 1 : 0)} ${
    ["B", "kB", "MB", "GB", "TB"][power]
  }`;
}

export function duration(milliseconds: number): string {
  if (milliseconds < 1000) return `${milliseconds.toFixed(milliseconds < 10 ? 1 : 0)} ms`;
  const seconds = milliseconds / 1000;
  if (seconds < 120) return `${seconds.toFixed(seconds < 10 ? 1 : 0)} s`;
  return `${Math.floor(seconds / 60)} min`;
}

const CLOCK = new Intl.DateTimeFormat("en-GB", { timeStyle: "medium" });

export const clock = (time: string) => CLOCK.format(new Date(time));

export const plural = (count: number, noun: string) => `${count} ${noun}${count === 1 ? "" : "s"}`;

const MAX_INDENT = 40;

/** Only white space changes. Parsing it would round a large id, and drop a repeated key. */
export function indentJson(text: string): string {
  let depth = 0;
  const line = () => `\n${"  ".repeat(Math.min(Math.max(depth, 0), MAX_INDENT))}`;
  return text.replace(/"[^"\\]*(?:\\.[^"\\]*)*"?|\{\s*\}|\[\s*\]|[{}[\],:]|\s+/g, (token) => {
    if (token === "{" || token === "[") return depth++, token + line();
    if (token === "}" || token === "]") return depth--, line() + token;
    if (token === ",") return `,${line()}`;
    return token === ":" ? ": " : token.trim();
  });
}

/** Of text that was cut short, only the start can be judged. */
export function isJson(text: string, isCut: boolean): boolean {
  if (!/^\s*[{[]/.test(text)) return false;
  if (isCut) return /^\s*(\[\s*)*(\{\s*)?["\d]/.test(text);
  try {
    // A number that was masked is no JSON.
    return JSON.parse(text.replace(/[:,[]\s*\*{3}/g, (it) => `${it[0]}0`)), true;
  } catch {
    return false;
  }
}
