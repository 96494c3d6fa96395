// Keeps passwords, tokens and keys out of errors that repeat what the user typed.

export const HIDDEN = "***";
/** A part of a name that suggests a secret value. */
export const SECRET_WORD = "pass|pwd|secret|token|key|sig|auth|credential|cookie|session|jwt";

const SECRET_NAME = String.raw`(?<![\w.-])[\w.-]{0,40}(?:${SECRET_WORD})[\w.-]{0,40}`;

/** Hides the value of each `name=value` whose name suggests a secret. */
export function withoutNamedSecrets(text: string): string {
  if (!text.includes("=")) return text;
  return text.replace(new RegExp(`(${SECRET_NAME}=)[^\\s&;,')]+`, "gi"), `$1${HIDDEN}`);
}

type Range = readonly [start: number, end: number];

/** Where a word of a command line may hold a secret, given the word before it. */
function secretRanges(word: string, before: string): Range[] {
  if (/^(--[\w-]*(password|secret|auth|token)|bearer|basic)$/i.test(before)) {
    return word.startsWith("-") ? [] : [[0, word.length]];
  }
  // The shape of a token that a relay made.
  if (/^[\da-f]{32}$/.test(word)) return [[0, word.length]];
  const patterns = [
    // A value runs to the next parameter, since a password may hold any separator.
    String.raw`${SECRET_NAME} *= *(.+?)(?=[&;,\s][\w. -]+=|$)`,
    String.raw`^(?:[\w+.:-]+:\/\/)?(?![\w+.:-]+:\/\/|unix(?:gram)?:)[^:]*:(.+)@`,
    String.raw`^${SECRET_NAME}: +(.+)`,
    "-----BEGIN [A-Z ]*PRIVATE KEY-----(.+)",
  ];
  return patterns.flatMap((pattern) =>
    [...word.matchAll(new RegExp(pattern, "dgis"))].map(({ indices }) => indices![1]!)
  );
}

/** `text` stands at `at` in the word that the ranges are of. */
function masked(text: string, at: number, ranges: readonly Range[]): string {
  const isSecret = (place: number) => ranges.some(([start, end]) => place >= start && place < end);
  return text.split("").map((character, offset) => {
    if (!isSecret(at + offset)) return character;
    return offset > 0 && isSecret(at + offset - 1) ? "" : HIDDEN;
  }).join("");
}

/**
 * Hides the secrets of a command line in an error about it. A parser that failed may quote any
 * piece of a word, so each quotation is looked for in the words.
 */
export function withoutTypedSecrets(message: string, words: readonly string[]): string {
  return words.reduce((text, word, index) => {
    word = word.trim();
    const ranges = secretRanges(word, words[index - 1] ?? "");
    if (ranges.length === 0) return text;
    const shown = masked(word, 0, ranges);
    // A short word that is nothing but a secret may also be an ordinary word of the message.
    if (shown !== HIDDEN || word.length >= 16) text = text.replaceAll(word, () => shown);
    return text.replace(/(?<=(?:^|\s)').+?(?=(?:\?\.\.\.)?'(?:$|[\s:;,]))/gs, (quoted) => {
      const at = word.toLowerCase().indexOf(quoted.trim().toLowerCase());
      return at < 0 ? quoted : masked(quoted.trim(), at, ranges);
    });
  }, message);
}
