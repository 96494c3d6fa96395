// Run by npm as it packs. It puts the bundle in the package, so that a first run needs no network.
import { bundleInto } from "./bundle.ts";
import { bundleNotices, LICENCES } from "./contents.ts";
import { exists, ROOT } from "./files.ts";

const folder = `${ROOT}/dist/bundle`;
if (exists(folder)) Deno.removeSync(folder, { recursive: true });
Deno.mkdirSync(`${ROOT}/dist`, { recursive: true });
await bundleInto(folder);
Deno.writeTextFileSync(`${folder}/${LICENCES}`, await bundleNotices());
