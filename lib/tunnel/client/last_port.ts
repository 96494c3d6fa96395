// The port that a relay last picked for a service, so that the next run can ask for the same one.
// It is a wish and no secret, so whatever goes wrong here only costs the same port.
import { createHash } from "node:crypto";
import { stateFolder } from "../../os/process.ts";

/** The oldest are removed beyond this. */
const MAX_FILES = 1_024;

export class LastPort {
  readonly #folder = stateFolder("ports");
  readonly #name: string;

  constructor(relay: string, target: string) {
    // A home folder may be shared between hosts.
    const use = JSON.stringify([Deno.hostname(), relay, target]);
    this.#name = createHash("sha256").update(use).digest("hex").slice(0, 32);
  }

  /** Zero if there is none. */
  read(): number {
    try {
      const port = Number(this.#folder && Deno.readTextFileSync(`${this.#folder}/${this.#name}`));
      return (port & 0xffff) === port ? port : 0;
    } catch {
      return 0;
    }
  }

  save(port: number): void {
    const folder = this.#folder;
    if (!folder) return;
    try {
      Deno.mkdirSync(folder, { recursive: true, mode: 0o700 });
      Deno.writeTextFileSync(`${folder}/${this.#name}`, `${port}\n`);
      const paths = [...Deno.readDirSync(folder)].map(({ name }) => `${folder}/${name}`);
      if (paths.length <= MAX_FILES) return;
      const files = paths.map((path) => ({ path, time: Number(Deno.statSync(path).mtime) }));
      for (const { path } of files.sort((a, b) => b.time - a.time).slice(MAX_FILES)) {
        Deno.removeSync(path);
      }
    } catch { /* The next run gets any port. */ }
  }
}
