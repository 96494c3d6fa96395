// Makes the JavaScript that every build runs: one file for a short run, and the rest loaded lazily.
import { Failure } from "../../lib/base/errors.ts";
import { buildPage } from "../../lib/control/page_files.ts";
import { namesIn, ROOT, withScratch } from "./files.ts";
import { type Graph, loadedWith, readGraph, refuseComputedImports } from "./graph.ts";
import { runDeno } from "./tools.ts";

export const BUNDLE_ENTRY = "entry.mjs";
const ENTRY = "scripts/launch/entry.ts";
/** It and all that it imports are the core: the one file that a short run loads. */
const CORE = "lib/commands/run.ts";
export const PAGE = "lib/control/page";
const TABLE = "lib/commands/table.ts";
/**
 * The lazy imports that are made eager, each with the file that has it. They serve the runs that
 * are little more than start-up: -z, check and `nc -z`.
 */
const QUICK_IMPORTS = [
  [TABLE, "converse/scan_entry"],
  [TABLE, "check/entry"],
  [TABLE, "as/entry"],
  ["lib/commands/as/tools.ts", "netcat/nc"],
  ["lib/local/dialects/table.ts", "nc"],
];
/** These and all that they import are the second tier: the one more file that a server loads. */
const SERVER = ["lib/commands/forward/entry.ts", "lib/net/accelerator/tcp.ts"];

/** All that decides what is in a bundle, as paths from the root. */
export function sourceTree(): { files: string[]; folders: string[] } {
  const files = ["main.ts", "deno.json", "deno.lock"];
  const folders = ["lib", "scripts/build", "scripts/launch"];
  for (const folder of folders) {
    for (const name of namesIn(`${ROOT}/${folder}`)) {
      if (/^\w[\w.-]*\.(tsx?|json|css|html)$/.test(name)) files.push(`${folder}/${name}`);
      else if (/^[\w-]+$/.test(name) && Deno.statSync(`${ROOT}/${folder}/${name}`).isDirectory) {
        folders.push(`${folder}/${name}`);
      }
    }
  }
  return { files, folders };
}

function copySource(stage: string): void {
  const { files, folders } = sourceTree();
  for (const folder of folders) Deno.mkdirSync(`${stage}/${folder}`, { recursive: true });
  for (const file of files) {
    Deno.writeFileSync(`${stage}/${file}`, Deno.readFileSync(`${ROOT}/${file}`));
  }
}

/** The page is built once, here, and not by each netrex that serves it. */
async function putPageInSource(stage: string): Promise<void> {
  const files = JSON.stringify(await buildPage(`${stage}/${PAGE}`, runDeno));
  Deno.writeTextFileSync(
    `${stage}/${PAGE}_files.ts`,
    `export const pageFiles = () => (${files});\n`,
  );
}

function putQuickImportsInCore(stage: string): void {
  for (const [at, [file, name]] of QUICK_IMPORTS.entries()) {
    const code = Deno.readTextFileSync(`${stage}/${file}`);
    const lazy = `import("./${name}.ts")`;
    if (!code.includes(lazy)) throw new Failure(`${file} no longer has ${lazy}`);
    Deno.writeTextFileSync(
      `${stage}/${file}`,
      code.replaceAll(lazy, `Promise.resolve(inCore${at})`) +
        `import * as inCore${at} from "./${name}.ts";\n`,
    );
  }
}

function addImports(stage: string, path: string, others: readonly string[]): void {
  const toRoot = "../".repeat(path.split("/").length - 1);
  const lines = others.map((other) => `\nimport "${toRoot}${other}";`).join("");
  Deno.writeTextFileSync(`${stage}/${path}`, lines, { append: true });
}

/**
 * The bundler makes a file for each set of lazy modules that share some code, which would spread the
 * core over dozens. When every lazy module imports the whole core, there is one such set. The same
 * goes for the second tier, for all that have any of it.
 */
function keepTiersTogether(stage: string, graph: Graph): void {
  const core = loadedWith(graph, CORE);
  const tier = new Set(SERVER.flatMap((path) => [...loadedWith(graph, path)])).difference(core);
  const imports = [...graph.values()].flat().filter(({ path, lazy }) => lazy && !core.has(path));
  for (const path of new Set(imports.map(({ path }) => path))) {
    const joins = !loadedWith(graph, path).isDisjointFrom(tier);
    addImports(stage, path, [CORE, ...(joins ? SERVER.filter((other) => other !== path) : [])]);
  }
}

/**
 * For CommonJS packages Deno adds an import of node:module, and in a file that every run loads.
 * They need only built-in modules, and so no node_modules folder is ever searched.
 */
const REQUIRE_IMPORT = /import\s*\{\s*createRequire as (\w+)\s*\}\s*from\s*"node:module";/;
const LAZY_REQUIRE = `const $1=()=>(name)=>{const found=process.getBuiltinModule(name);` +
  `if(found)return found;throw new Error("no module "+name)};`;

/** Writes the bundle to a new folder, and gives the names of its files. */
export async function bundleInto(folder: string): Promise<string[]> {
  await withScratch(async (stage) => {
    copySource(stage);
    putQuickImportsInCore(stage);
    const graph = await readGraph(stage, ENTRY);
    refuseComputedImports(stage, graph);
    await putPageInSource(stage);
    keepTiersTogether(stage, graph);
    await runDeno([
      ...["bundle", "--config", "deno.json", "--frozen-lockfile"],
      ...["--minify", "--code-splitting", "--outdir", "out", ENTRY],
    ], stage);
    Deno.mkdirSync(folder);
    const names = namesIn(`${stage}/out`);
    // What a .js file means depends on any package.json above it.
    const renamed = (name: string) => name.replace(/\.js$/, ".mjs");
    for (const name of names) {
      const code = Deno.readTextFileSync(`${stage}/out/${name}`)
        .replace(REQUIRE_IMPORT, LAZY_REQUIRE)
        .replace(/(?<="\.\/)[\w.-]+(?=")/g, (file) => names.includes(file) ? renamed(file) : file);
      Deno.writeTextFileSync(`${folder}/${renamed(name)}`, code);
    }
  });
  return namesIn(folder);
}
