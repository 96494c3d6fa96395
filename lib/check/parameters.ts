// The settings in a URL's query. Each read is noted, so that one which asks for protection and
// which no probe obeys can be refused by name.

export interface Setting {
  /** As the user wrote it. */
  readonly name: string;
  readonly value: string;
}

/** By plain name, in the order written. */
type Layer = readonly (readonly [string, Setting])[];

/** What drivers put in the names of settings that guard a connection or a login, beside TLS. */
const PROTECTIVE = new RegExp(
  "cert|^ca(file|path|dir)?$|crl|ocsp|cipher|crypt|verif|trust|secur(e|ity)|keystore|" +
    "fingerprint|pinn|pub(lic)?key|hostkey|knownhosts|^ssh|socketfactory|^require|gssenc|sasl|" +
    "channelbinding|auth.*(mech|plugin|method)|restrictedauth|allow.*passwords$",
);
/** Of those, the ones that guard nothing. */
const HARMLESS = new RegExp(
  "(password|storetype|timeout|compression|sni|keylogfile|max(protocol)?version)$|" +
    "^(gsslib|persistsecurityinfo|autotls|ssldisabled|authplugin|defaultauthenticationplugin)$",
);
/** Names that give protection up when they are true. */
const LOOSENING = /allow|skip|disable(?!d)|insecure|fallback|ignore/;

/** Case, spaces, `_`, `.` and `-` in a name do not count. */
export const plainName = (name: string): string => name.toLowerCase().replace(/[\s_.-]/g, "");

export const isTrue = (value: string | undefined): boolean =>
  /^(true|yes|on|1)$/i.test(value ?? "");

export const isFalse = (value: string | undefined): boolean =>
  /^(false|no|off|0|none|disabled?)$/i.test(value ?? "");

/** The `ssL` of `classLoader` is the end of one word and the start of another. */
export const isProtective = (name: string): boolean =>
  /ssl|tls/i.test(name.replace(/ssL|tlS/g, "")) || PROTECTIVE.test(plainName(name));

function asksForProtection(plain: string, { name, value }: Setting): boolean {
  if (!isProtective(name) || HARMLESS.test(plain)) return false;
  if (LOOSENING.test(plain)) return !isTrue(value);
  return !isFalse(value) && !/^(prefer(red)?|allow)$/i.test(value);
}

export class Parameters {
  readonly #layers: Layer[];
  readonly #read = new Set<string>();

  constructor(query: string) {
    // A wrong separator must not hide such a setting inside the value before it.
    const separated = query.replace(
      /[;?]([\w.-]+)=/g,
      (whole, name: string) => isProtective(name) ? `&${name}=` : whole,
    );
    const pairs = [...new URLSearchParams(separated.replaceAll("+", "%2B"))];
    // A name alone, as in `?ssl`, turns its switch on.
    const isAlone = (name: string) => isProtective(name) && separated.split(/[?&]/).includes(name);
    this.#layers = [
      pairs.map(([name, value]) =>
        [plainName(name), { name, value: isAlone(name) ? "true" : value }] as const
      ).filter(([, { value }]) => value),
    ];
  }

  /** For what no earlier source has. Each is a name, a value, and the name to show if another. */
  addDefaults(defaults: Iterable<readonly [string, string | undefined, string?]>): void {
    this.#layers.push(
      [...defaults].flatMap(([plain, value, name = plain]) =>
        value ? [[plainName(plain), { name, value }] as const] : []
      ),
    );
  }

  /** Those of these that the first source with any of them has. The last of one name wins. */
  each(...names: string[]): Setting[] {
    for (const name of names) this.#read.add(name);
    const inLayer = (layer: Layer) =>
      names.flatMap((name) => layer.findLast(([plain]) => plain === name)?.[1] ?? []);
    return this.#layers.map(inLayer).find((found) => found.length > 0) ?? [];
  }

  find(...names: string[]): Setting | undefined {
    return this.each(...names)[0];
  }

  get(...names: string[]): string | undefined {
    return this.find(...names)?.value;
  }

  /** Every value that the query has for a name. */
  repeated(name: string): string[] {
    return this.#layers[0].filter(([plain]) => plain === name).map(([, { value }]) => value);
  }

  /** For settings that have nothing to guard in this check. */
  ignore(names: RegExp): void {
    for (const [plain] of this.#layers.flat()) if (names.test(plain)) this.#read.add(plain);
  }

  /** The first setting that asks for protection, and that nothing has read. */
  unobeyed(): Setting | undefined {
    const unread = this.#layers.flat().filter(([plain]) => !this.#read.has(plain));
    const inForce = (plain: string) =>
      this.#layers.map((layer) => layer.findLast(([other]) => other === plain)).find(Boolean)![1];
    return unread.map(([plain]) => [plain, inForce(plain)] as const)
      .find(([plain, setting]) => asksForProtection(plain, setting))?.[1];
  }
}
