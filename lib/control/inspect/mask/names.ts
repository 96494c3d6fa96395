// Which names are those of credentials. A name is judged by its last words, and never by a part of
// one: `api_key` and `newPassword` are, while `keyword`, `author_id` and `total_tokens` are not.

/** Text without one of these holds no such name. */
export const HINT =
  /pass|pwd|secret|token|key|auth|cookie|credential|jwt|otp|sess|cv[cv]|verifier/i;

const PASSWORD =
  /( pwd|pass(words?|wd|phrase|code)|^( (db|user|smtp|admin|auth|new|old))? pass|requirepass| file pass|(master|primary)auth| t?otp| cv[cv])( (confirm|confirmation|again|repeat|hash|digest|\d))?$/;
const OTHER = new RegExp(
  "(secrets?|token|apikey|^ tokens| (access|refresh|api|auth) tokens| jwt|^( x)? auth| (basic|http) auth|" +
    " authorization| cookies?| credentials?| (j|php)?sess(ion)?id| code verifier| secret key base|" +
    " (api|secret|private|access|auth|signing|encryption|client|app|application|master|license|" +
    "subscription|account|session|functions) ?keys?)$",
);
/** These only mark a place in a list, or a request. */
const NO_LOGIN = / (page|next|continuation|sync|cursor|pagination|idempotency|resume) ?token$/;

/** In lower case, each after a space. */
const wordsOf = (name: string) =>
  ` ${name.replace(/%[\da-f]{2}/gi, " ").replace(/([a-z])([A-Z\d])/g, "$1 $2")}`
    .toLowerCase().replace(/[^a-z\d]+/g, " ").trimEnd();

const MAX_NAME = 100;

export function isCredential(name: string): boolean {
  if (name.length > MAX_NAME || !HINT.test(name)) return false;
  const words = wordsOf(name);
  return PASSWORD.test(words) || (OTHER.test(words) && !NO_LOGIN.test(words));
}

/** Only a password may be a number. Under any other name, a number is a count or an id. */
export const mayBeNumber = (name: string) => PASSWORD.test(wordsOf(name)) && !/^pass$/i.test(name);
