// Brings the bundle that scripts/netrex runs up to date. The arguments are the Deno to run it with,
// and the cache folder.
import { BUNDLE_ENTRY, bundleInto, sourceTree } from "../build/bundle.ts";
import { exists, ROOT, sha256, shellQuote, withScratch } from "../build/files.ts";
import { DownloadFailure, interruptibly, onFirstDownload } from "../build/tools.ts";

/** A server that is still running loads its lazy parts from the bundle that it started with. */
const BUNDLES_KEPT = 30;
/** File times come from a coarser clock than ours. */
const CLOCK_SLACK_MS = 20;
const [DENO, CACHE] = Deno.args;
const BUNDLES = "bundles";

async function fingerprint(files: readonly string[]): Promise<string> {
  const texts = files.map((file) => [file, Deno.readTextFileSync(`${ROOT}/${file}`)]);
  return (await sha256(new TextEncoder().encode(JSON.stringify(texts)))).slice(0, 16);
}

function removeOldBundles(): void {
  const newestFirst = [...Deno.readDirSync(`${CACHE}/${BUNDLES}`)]
    .map(({ name }) => `${CACHE}/${BUNDLES}/${name}`)
    .map((path) => ({ path, time: Number(Deno.statSync(path).mtime) }))
    .sort((a, b) => b.time - a.time);
  for (const { path } of newestFirst.slice(BUNDLES_KEPT)) {
    Deno.removeSync(path, { recursive: true });
  }
}

const started = new Date(Date.now() - CLOCK_SLACK_MS);
const { files, folders } = sourceTree();
const bundle = `${BUNDLES}/${await fingerprint(files)}`;
Deno.mkdirSync(`${CACHE}/${BUNDLES}`, { recursive: true });

/** Several copies may be here at once, so each result is put in place by a rename. */
async function refresh(scratch: string): Promise<void> {
  if (!exists(`${CACHE}/${bundle}`)) {
    await bundleInto(`${scratch}/bundle`);
    await Deno.rename(`${scratch}/bundle`, `${CACHE}/${bundle}`).catch((error) => {
      if (!exists(`${CACHE}/${bundle}`)) throw error;
    });
  }
  Deno.utimeSync(`${CACHE}/${bundle}`, started, started);
  // A folder's time changes when a file in it comes or goes.
  const watched = [...files, ...folders, "scripts/toolchain.sh"];
  Deno.writeTextFileSync(
    `${scratch}/stamp`,
    `netrex_deno=${shellQuote(DENO)}\n` +
      `netrex_bundle=${bundle}/${BUNDLE_ENTRY}\n` +
      `netrex_sources=${shellQuote(watched.join("\n"))}\n`,
  );
  Deno.utimeSync(`${scratch}/stamp`, started, started);
  Deno.renameSync(`${scratch}/stamp`, `${CACHE}/launch.sh`);
}

onFirstDownload(() => console.log("netrex: fetching its packages from npm, once"));
try {
  await interruptibly(() => withScratch(refresh, CACHE));
} catch (error) {
  if (!(error instanceof DownloadFailure)) throw error;
  console.log(`netrex: ${error.message}`);
  Deno.exit(3);
}
removeOldBundles();
