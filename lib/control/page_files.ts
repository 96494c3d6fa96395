// Makes the page's files out of page/. Every build replaces this module with its result, so only a
// run from source ever calls the bundler.
import { fileURLToPath } from "node:url";
import { Failure } from "../base/errors.ts";

export type PageFiles = Readonly<Record<"html" | "css" | "javascript", string>>;

/** `deno` runs the runtime with those arguments in that folder, and gives its output. */
export async function buildPage(
  folder: string,
  deno: (args: string[], cwd: string) => Promise<string>,
): Promise<PageFiles> {
  const flags = ["--frozen-lockfile", "--platform", "browser", "--minify"];
  return {
    html: await Deno.readTextFile(`${folder}/index.html`),
    css: await Deno.readTextFile(`${folder}/page.css`),
    javascript: await deno(["bundle", ...flags, "main.tsx"], folder),
  };
}

async function runDeno(args: string[], cwd: string): Promise<string> {
  const env = { NO_COLOR: "1", DENO_NO_PACKAGE_JSON: "1" };
  const { success, stdout, stderr } = await new Deno.Command(Deno.execPath(), { args, cwd, env })
    .output();
  const text = new TextDecoder().decode(success ? stdout : stderr);
  if (!success) throw new Failure(`cannot bundle the page: ${text.trim()}`);
  return text;
}

let built: Promise<PageFiles> | undefined;

export function pageFiles(): Promise<PageFiles> {
  return built ??= buildPage(fileURLToPath(new URL("page", import.meta.url)), runDeno)
    .catch((error) => {
      built = undefined;
      throw error;
    });
}
