// Brings the bundle that scripts/netrex runs up to date. The argument is the Deno to run it with.
import { BUNDLE_ENTRY, bundleInto, sourceTree } from "../build/bundle.ts";
import { exists, ROOT, sha256, shellQuote, withScratch } from "../build/files.ts";
import { interruptibly } from "../build/tools.ts";

/** A server that is still running loads its lazy parts from the bundle that it started with. */
const BUNDLES_KEPT = 30;
/** File times come from a coarser clock than ours. */
const CLOCK_SLACK_MS = 20;
const BUNDLES = ".cache/bundles";

async function fingerprint(files: readonly string[]): Promise<string> {
  const texts = files.map((file) => [file, Deno.readTextFileSync(`${ROOT}/${file}`)]);
  return (await sha256(new TextEncoder().encode(JSON.stringify(texts)))).slice(0, 16);
}

function removeOldBundles(): void {
  const newestFirst = [...Deno.readDirSync(`${ROOT}/${BUNDLES}`)]
    .map(({ name }) => `${ROOT}/${BUNDLES}/${name}`)
    .map((path) => ({ path, time: Number(Deno.statSync(path).mtime) }))
    .sort((a, b) => b.time - a.time);
  for (const { path } of newestFirst.slice(BUNDLES_KEPT)) {
    Deno.removeSync(path, { recursive: true });
  }
}

const started = new Date(Date.now() - CLOCK_SLACK_MS);
const { files, folders } = sourceTree();
const bundle = `${BUNDLES}/${await fingerprint(files)}`;
Deno.mkdirSync(`${ROOT}/${BUNDLES}`, { recursive: true });

/** Several copies may be here at once, so each result is put in place by a rename. */
async function refresh(scratch: string): Promise<void> {
  if (!exists(`${ROOT}/${bundle}`)) {
    await bundleInto(`${scratch}/bundle`);
    await Deno.rename(`${scratch}/bundle`, `${ROOT}/${bundle}`).catch((error) => {
      if (!exists(`${ROOT}/${bundle}`)) throw error;
    });
  }
  Deno.utimeSync(`${ROOT}/${bundle}`, started, started);
  // A folder's time changes when a file in it comes or goes.
  const watched = [...files, ...folders, "scripts/toolchain.sh"];
  Deno.writeTextFileSync(
    `${scratch}/stamp`,
    `netrex_deno=${shellQuote(Deno.args[0])}\n` +
      `netrex_bundle=${bundle}/${BUNDLE_ENTRY}\n` +
      `netrex_sources=${shellQuote(watched.join("\n"))}\n`,
  );
  Deno.utimeSync(`${scratch}/stamp`, started, started);
  Deno.renameSync(`${scratch}/stamp`, `${ROOT}/.cache/launch.sh`);
}

await interruptibly(() => withScratch(refresh, `${ROOT}/.cache`));
removeOldBundles();
