// The portable file: scripts/launch/portable.sh, followed by an archive of Deno and the bundle.
import { concat } from "../../lib/base/bytes.ts";
import { failedTo } from "../../lib/base/errors.ts";
import { encode } from "../../lib/base/text.ts";
import { VERSION } from "../../lib/base/version.ts";
import { ROOT, sha256, shellQuote } from "./files.ts";
import { type Bundle, HOST_TARGET, runBuilder } from "./request.ts";
import { DENO_VERSION, runDeno, runTool } from "./tools.ts";

const NPM_PACKAGES: Readonly<Record<string, string>> = {
  "linux-x64": "@deno/linux-x64-glibc",
  "linux-arm64": "@deno/linux-arm64-glibc",
  "macos-x64": "@deno/darwin-x64",
  "macos-arm64": "@deno/darwin-arm64",
};
/** Deno goes by this name in the archive, because `ps` shows it. */
const RUNTIME = "netrex";

/** The Deno on PATH will not do: it may be another version, or need libraries of this machine. */
async function fetchDeno(target: string): Promise<string> {
  const name = `${NPM_PACKAGES[target]}@${DENO_VERSION}`;
  try {
    const info = await runDeno(["info", "--json", "--no-config", "--no-lock", `npm:${name}`]);
    return `${JSON.parse(info).npmPackages[name].localPath}/deno`;
  } catch (error) {
    throw failedTo(`fetch ${name} from npm`, error);
  }
}

function header(settings: Record<string, string>): string {
  const script = (name: string) => Deno.readTextFileSync(`${ROOT}/scripts/launch/${name}`);
  const assignments = Object.entries(settings)
    .map(([name, value]) => `netrex_${name}=${shellQuote(value)}\n`).join("");
  const body = assignments + script("start.sh") + script("portable.sh");
  const opening = (line: number) => `#!/bin/sh\nnetrex_archive_line=${line}\n`;
  return opening((opening(0) + body).split("\n").length) + body;
}

async function build(target: string, { folder, files }: Bundle, output: string): Promise<void> {
  Deno.copyFileSync(await fetchDeno(target), `${folder}/${RUNTIME}`);
  Deno.chmodSync(`${folder}/${RUNTIME}`, 0o755);
  const members = [RUNTIME, ...files];
  await runTool("tar", ["-czf", `${output}.tgz`, ...members], folder);

  const code = files.map((name) => Deno.readFileSync(`${folder}/${name}`));
  const digest = await sha256(new Uint8Array(concat([encode(DENO_VERSION), ...code])));
  const id = `${VERSION}-${target}-${digest.slice(0, 16)}`;
  const script = encode(header({ target, id, carries_libc: "", files: members.join(" ") }));
  Deno.writeFileSync(output, concat([script, Deno.readFileSync(`${output}.tgz`)]), { mode: 0o755 });
}

await runBuilder({
  command: "scripts/package",
  targets: Object.keys(NPM_PACKAGES),
  defaults: [HOST_TARGET],
  fileName: (target) => `netrex-${target}-portable`,
  build,
});
