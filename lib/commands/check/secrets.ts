// Keeps passwords and tokens out of everything that a check prints.
import type { Header } from "../../net/http/head.ts";

const HIDDEN = "***";
const SECRET_WORD = "pass|pwd|secret|token|key|sig|auth|credential|cookie";

/** A `name=value` in a query or a connection string, where the name suggests a secret. */
const SECRET_PARAMETER = new RegExp(
  `((?:^|[?&;\\s])[\\w.-]{0,40}(?:${SECRET_WORD})[\\w.-]{0,40}=)([^&]+)`,
  "gi",
);

/** Each value whole, and without a scheme such as `Bearer`. */
export function secretHeaders(headers: readonly Header[]): string[] {
  return headers.filter(([name]) => new RegExp(SECRET_WORD, "i").test(name))
    .flatMap(([, value]) => [value, value.replace(/^\w+ +/, "")]);
}

export function withoutSecretParameters(text: string): string {
  return text.includes("=") ? text.replace(SECRET_PARAMETER, `$1${HIDDEN}`) : text;
}

export function secretParameters(query: string): string[] {
  if (!query.includes("=")) return [];
  return [...query.matchAll(SECRET_PARAMETER)].map(([, , value]) => value);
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
  const [, scheme, login, rest] = /^((?:[\w+.:-]+:\/\/)?)(.*@)?(.*)$/s.exec(text)!;
  if (!login) return withoutSecretParameters(text);
  // The last `@` may itself be inside a secret parameter.
  if (secretParameters(login).length > 0) return scheme + HIDDEN;
  return `${scheme}${HIDDEN}@${withoutSecretParameters(rest)}`;
}
