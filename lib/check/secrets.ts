// Keeps passwords and tokens out of everything that a check prints.
import { HIDDEN, SECRET_WORD } from "../base/secrets.ts";
import type { Header } from "../net/http/head.ts";

/** A `name=value` in a query or a connection string, where the name suggests a secret. */
const secretParameter = () =>
  new RegExp(`((?:^|[?&;,:/\\s])[\\w.-]{0,40}(?:${SECRET_WORD})[\\w.-]{0,40} *=)([^&]+)`, "gi");

export const isSecretName = (name: string): boolean => new RegExp(SECRET_WORD, "i").test(name);

/** Each value whole, and without a scheme such as `Bearer`. */
export function secretHeaders(headers: readonly Header[]): string[] {
  return headers.filter(([name]) => isSecretName(name))
    .flatMap(([, value]) => [value, value.replace(/^\w+ +/, "")]);
}

export function withoutSecretParameters(text: string): string {
  return text.includes("=") ? text.replace(secretParameter(), `$1${HIDDEN}`) : text;
}

export function secretParameters(query: string): string[] {
  if (!query.includes("=")) return [];
  return [...query.matchAll(secretParameter())].map(([, , value]) => value);
}

/** The passwords in `--send`: in a form, in JSON, in a header, or after `AUTH` or `PASS`. */
export function secretsSent(bytes: Uint8Array | undefined): string[] {
  if (!bytes) return [];
  const named = `(?:${SECRET_WORD})[\\w-]{0,40}"?(?: *[=:] *| +)(?:"([^"]*)|([^\\r\\n&]+))`;
  return [...new TextDecoder().decode(bytes).matchAll(new RegExp(named, "gi"))]
    .flatMap(([, quoted, plain]) => quoted ?? [plain, plain.replace(/^\w+ +/, "")]);
}

/** A secret this short is hidden only as a whole word, or `1` would turn 401 into 40***. */
const SHORT_SECRET = 5;

export function withoutSecrets(text: string, secrets: readonly string[]): string {
  return secrets.filter(Boolean).sort((a, b) => b.length - a.length).reduce((rest, secret) => {
    if (secret.length > SHORT_SECRET) return rest.replaceAll(secret, HIDDEN);
    return rest.replace(new RegExp(`(?<!\\w)${RegExp.escape(secret)}(?!\\w)`, "g"), HIDDEN);
  }, text);
}

/** For text that could not be parsed: hides all that might be a login. */
export function withoutCredentials(text: string): string {
  // Nothing shows where a value ends.
  const named = `((?:${SECRET_WORD})[\\w.-]{0,40}(?:["'] *:| *=))(.+)`;
  text = text.replace(new RegExp(named, "is"), (_, name: string, value: string) => {
    // The end of a login may be inside the value, and what came before it is then a password too.
    return name + (value.includes("@") ? "@" : "") + HIDDEN;
  });
  const [, scheme, login, rest] = /^((?:[\w+.:-]+:\/\/)?)(.*@)?(.*)$/s.exec(text)!;
  // A URL that was cut short, as a shell does at `&` or a space, has its password for a port.
  const cutShort = /^([^[:/]*:)(?!\d{1,5}(?:[/?,;]|$)).+/s;
  if (!login) {
    return withoutSecretParameters(
      scheme + (scheme ? rest.replace(cutShort, `$1${HIDDEN}`) : rest),
    );
  }
  // The last `@` may itself be inside a secret parameter.
  if (secretParameters(login).length > 0) return scheme + HIDDEN;
  return `${scheme}${HIDDEN}@${withoutSecretParameters(rest)}`;
}
