// Which of the program's modules import which, as Deno sees it.
import { pathToFileURL } from "node:url";
import { Failure } from "../../lib/base/errors.ts";
import { asDownloadFailure, runDeno } from "./tools.ts";

export interface Import {
  readonly path: string;
  readonly lazy: boolean;
}

/** What each module imports at run time. Paths are from the root, and packages are left out. */
export type Graph = ReadonlyMap<string, readonly Import[]>;

interface ModuleInfo {
  specifier: string;
  error?: string;
  dependencies?: { code?: { specifier?: string }; isDynamic?: boolean }[];
}

export async function readGraph(root: string, entry: string): Promise<Graph> {
  const base = `${pathToFileURL(root)}/`;
  const output = await runDeno(["info", "--json", "--config", "deno.json", entry], root);
  const modules: ModuleInfo[] = JSON.parse(output).modules;
  const graph = new Map<string, Import[]>();
  for (const { specifier, error, dependencies = [] } of modules) {
    if (error) throw asDownloadFailure(error) ?? new Failure(error.replaceAll(base, ""));
    if (!specifier.startsWith(base)) continue;
    const imports = dependencies.flatMap(({ code, isDynamic = false }) =>
      code?.specifier?.startsWith(base)
        ? [{ path: code.specifier.slice(base.length), lazy: isDynamic }]
        : []
    );
    graph.set(specifier.slice(base.length), imports);
  }
  return graph;
}

/** Every module that is loaded as soon as `entry` is. */
export function loadedWith(graph: Graph, entry: string): Set<string> {
  const loaded = new Set([entry]);
  for (const module of loaded) {
    for (const { path, lazy } of graph.get(module) ?? []) if (!lazy) loaded.add(path);
  }
  return loaded;
}

const COMPUTED_IMPORT = /(?<![\w.`])import\((?!\s*"[^"]+"\s*[,)])|\bnew Worker\(/;

/** A module that is named only at run time would be missing from every build. */
export function refuseComputedImports(root: string, graph: Graph): void {
  for (const path of graph.keys()) {
    const code = Deno.readTextFileSync(`${root}/${path}`).replace(/^\s*(\/\/|\/?\*).*/gm, "");
    if (COMPUTED_IMPORT.test(code)) {
      throw new Failure(`${path} loads a module that a build cannot find; use import("./name.ts")`);
    }
  }
}
