// The key to a public port or a name outlives a process that is killed, in a file that only its
// user can read. The file is locked while its process runs, so only a successor can take it over.
import { causeOf } from "../../base/errors.ts";
import type { Reporter } from "../../base/reporter.ts";
import { encode } from "../../base/text.ts";
import { WINDOWS } from "../../os/platform.ts";
import { stateFolder } from "../../os/process.ts";
import { randomBytes } from "../link/token.ts";
import { CLIENT_KEY_BYTES } from "../protocol.ts";

/** What a key is for. */
export interface Use {
  readonly relay: string;
  readonly target: string;
  /** A name, or a protocol and a port. It is left out until the relay has picked one. */
  readonly place?: string;
}

/** A home folder may be shared between hosts. */
type Entry = Use & { readonly host: string };

/** Those of killed processes are removed beyond this, oldest first. */
const MAX_FILES = 256;
const MAX_FILE_BYTES = 64 << 10;
const FILE_NAME = /^[\da-f]{32}$/;

const keyFolder = () => stateFolder("client-keys");

/** Another process may remove or lock a file at any moment. */
function unlessItFails<Result>(action: () => Result): Result | undefined {
  try {
    return action();
  } catch {
    return undefined;
  }
}

function lockIfFree(path: string): Deno.FsFile | undefined {
  const file = unlessItFails(() => Deno.openSync(path, { read: true, write: true }));
  if (file && unlessItFails(() => file.tryLockSync(true))) return file;
  file?.close();
}

/** Where the home is a shared folder, another user could plant a key, or a link to any file. */
function isOwnWith(key: string, file: Deno.FsFile): boolean {
  const { uid, size } = file.statSync();
  const bytes = new Uint8Array(Math.min(size, MAX_FILE_BYTES));
  file.readSync(bytes);
  return (WINDOWS || uid === Deno.uid()) &&
    new TextDecoder().decode(bytes).includes(`"key":"${key}"`);
}

/** A file is named at random, and holds its key as well as its use. */
export class ClientKey {
  bytes: Uint8Array = randomBytes(CLIENT_KEY_BYTES);
  #held?: { path: string; file: Deno.FsFile };

  /** Takes over the key of a dead process that had this place, or if it names none, this target. */
  constructor(readonly use: Use, readonly reporter: Reporter) {
    const host = Deno.hostname();
    const by = use.place === undefined ? "target" : "place";
    for (const path of savedFiles()) {
      const saved: Partial<Entry & { key: string }> | undefined = unlessItFails(() =>
        JSON.parse(Deno.readTextFileSync(path))
      );
      const fits = saved?.host === host && saved.relay === use.relay && saved[by] === use[by];
      const file = fits && /^[\da-f]{32}$/.test(`${saved.key}`) && lockIfFree(path);
      if (!file) continue;
      if (!unlessItFails(() => isOwnWith(saved.key!, file))) {
        file.close();
        continue;
      }
      [this.bytes, this.#held] = [Uint8Array.fromHex(saved.key!), { path, file }];
      return;
    }
  }

  /** To be called when the relay has granted a place. A failure costs only the quick return. */
  save(place: string): void {
    const entry = { ...this.use, place, host: Deno.hostname(), key: this.bytes.toHex() };
    try {
      const { file } = this.#held ??= createFile();
      file.truncateSync(0);
      file.seekSync(0, Deno.SeekMode.Start);
      file.writeSync(encode(`${JSON.stringify(entry)}\n`));
    } catch (error) {
      const message = `Cannot keep a key, so a restart may have to wait for ${place}`;
      this.reporter.detail("client-key", `${message}: ${causeOf(error)}`);
    }
  }

  /** Leaves the key to a successor, which may be in this process. */
  release(): void {
    this.#held = void this.#held?.file.close();
  }

  /** For a place that the relay has freed. */
  discard(): void {
    const held = this.#held;
    this.#held = undefined;
    if (held) remove(held.path, held.file);
  }
}

function remove(path: string, file: Deno.FsFile): void {
  file.close();
  unlessItFails(() => Deno.removeSync(path));
}

/** Newest first. */
function savedFiles(): string[] {
  const folder = keyFolder();
  const entries = folder && unlessItFails(() => [...Deno.readDirSync(folder)]) || [];
  const timeOf = (path: string) => unlessItFails(() => Deno.statSync(path).mtime?.getTime()) ?? 0;
  return entries.filter(({ name }) => FILE_NAME.test(name)).map(({ name }) => `${folder}/${name}`)
    .map((path) => ({ path, time: timeOf(path) })).sort((a, b) => b.time - a.time)
    .map(({ path }) => path);
}

function createFile(): { path: string; file: Deno.FsFile } {
  const folder = keyFolder();
  if (!folder) throw new Error("neither XDG_STATE_HOME nor HOME is set");
  for (const old of savedFiles().slice(MAX_FILES - 1)) {
    const file = lockIfFree(old);
    if (file) remove(old, file);
  }
  Deno.mkdirSync(folder, { recursive: true, mode: 0o700 });
  const path = `${folder}/${randomBytes(16).toHex()}`;
  const file = Deno.openSync(path, { createNew: true, write: true, mode: 0o600 });
  try {
    file.lockSync(true);
  } catch (error) {
    remove(path, file);
    throw error;
  }
  return { path, file };
}
