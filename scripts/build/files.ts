import { tmpdir } from "node:os";
import { fileURLToPath } from "node:url";
import { failedTo } from "../../lib/base/errors.ts";

export { shellQuote } from "../../lib/cli/completion/quote.ts";

/** The checkout, with no separator at the end. */
export const ROOT: string = fileURLToPath(new URL("../..", import.meta.url)).slice(0, -1);

export function exists(path: string): boolean {
  try {
    Deno.lstatSync(path);
    return true;
  } catch {
    return false;
  }
}

export function namesIn(folder: string): string[] {
  return [...Deno.readDirSync(folder)].map(({ name }) => name).sort();
}

/** Runs `work` with an empty folder, made in `parent` if given, and then removes it. */
export async function withScratch<T>(
  work: (folder: string) => Promise<T>,
  parent?: string,
): Promise<T> {
  let folder: string;
  try {
    if (parent) Deno.mkdirSync(parent, { recursive: true });
    folder = Deno.makeTempDirSync({ prefix: "netrex-build-", dir: parent });
  } catch (error) {
    throw failedTo(`write to ${parent ?? tmpdir()}`, error);
  }
  try {
    return await work(Deno.realPathSync(folder));
  } finally {
    Deno.removeSync(folder, { recursive: true });
  }
}

export async function sha256(bytes: Uint8Array<ArrayBuffer>): Promise<string> {
  return new Uint8Array(await crypto.subtle.digest("SHA-256", bytes)).toHex();
}

/** Moves a finished executable to `folder`, with a `.sha256` file that `sha256sum -c` can read. */
export async function publish(built: string, folder: string, name: string): Promise<string> {
  const path = `${folder}/${name}`;
  Deno.writeTextFileSync(`${path}.sha256`, `${await sha256(Deno.readFileSync(built))}  ${name}\n`);
  Deno.renameSync(built, path);
  return path;
}
