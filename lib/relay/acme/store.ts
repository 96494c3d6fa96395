// The account key and the certificates of one CA, in a folder that only its user can read.
import { codeOf, failedTo, Failure } from "../../base/errors.ts";
import { readIdentity } from "../../net/tls/pem.ts";
import type { Identity } from "../../net/tls/settings.ts";
import { stateFolder } from "../../os/process.ts";

export class CertificateStore {
  readonly folder: string;
  #accountKey?: Promise<string>;

  constructor(directory: string) {
    const { host, pathname } = new URL(directory);
    const folder = stateFolder(`acme/${(host + pathname).replace(/[^\w.-]/g, "_")}`);
    if (!folder) throw new Failure("--acme needs a folder for certificates: set XDG_STATE_HOME");
    this.folder = folder;
  }

  /** Fails if nothing can be kept: a relay that forgot its certificates would use up the CA's limits. */
  prepare(): void {
    const { folder } = this;
    try {
      Deno.mkdirSync(folder, { recursive: true, mode: 0o700 });
      Deno.removeSync(Deno.makeTempFileSync({ dir: folder }));
    } catch (error) {
      throw failedTo(`keep certificates in ${folder} (XDG_STATE_HOME moves it)`, error);
    }
  }

  accountKey(make: () => Promise<string>): Promise<string> {
    const load = async () => {
      try {
        return await Deno.readTextFile(`${this.folder}/account.key`);
      } catch (error) {
        if (codeOf(error) !== "ENOENT") throw error;
        const key = await make();
        this.#write("account.key", key);
        return key;
      }
    };
    return this.#accountKey ??= load().catch((error) => {
      this.#accountKey = undefined;
      throw failedTo(`keep an account key in ${this.folder}`, error);
    });
  }

  /** A damaged file counts as none, and the next certificate replaces it. */
  load(host: string): Identity | undefined {
    try {
      return readIdentity(`${this.folder}/${host}.pem`);
    } catch {
      return undefined;
    }
  }

  save(host: string, { cert, key }: Identity): void {
    this.#write(`${host}.pem`, `${cert.trim()}\n${key}`);
  }

  /** Whole or not at all. */
  #write(name: string, text: string): void {
    const draft = `${this.folder}/${name}.${Deno.pid}.new`;
    Deno.writeTextFileSync(draft, text, { mode: 0o600 });
    Deno.renameSync(draft, `${this.folder}/${name}`);
  }
}
