// scripts/package: the downloads that hold Deno and the bundle, and so need no base binary.
import { concat } from "../../lib/base/bytes.ts";
import { Failure } from "../../lib/base/errors.ts";
import { encode } from "../../lib/base/text.ts";
import { VERSION } from "../../lib/base/version.ts";
import { gather } from "./contents.ts";
import { namesIn, ROOT, sha256, shellQuote } from "./files.ts";
import { type Bundle, HOST_TARGET, runBuilder } from "./request.ts";
import { DENO_VERSION, RUNTIME_FLAGS, runTool } from "./tools.ts";

interface Job {
  readonly target: string;
  readonly platform: string;
  readonly bundle: Bundle;
  /** An empty folder. */
  readonly stage: string;
  readonly output: string;
}

/** A launcher's script, after its settings, start.sh and private.sh. */
function launcher(name: string, settings: Record<string, string>): string {
  const script = (name: string) => Deno.readTextFileSync(`${ROOT}/scripts/launch/${name}`);
  const assignments = Object.entries(settings)
    .map(([name, value]) => `netrex_${name}=${shellQuote(value)}\n`).join("");
  return assignments + script("start.sh") + script("private.sh") + script(name);
}

/** One file: portable.sh, followed by an archive that it unpacks. */
async function portable(job: Job, carriesLibc = false): Promise<void> {
  const { target, platform, bundle, stage, output } = job;
  await gather(stage, platform, bundle, carriesLibc);
  const members = namesIn(stage);
  await runTool("tar", ["-czf", `${output}.tgz`, ...members], stage);

  const own = members.filter((name) => name !== (carriesLibc ? "runtime" : "netrex"));
  const code = own.map((name) => Deno.readFileSync(`${stage}/${name}`));
  const digest = await sha256(new Uint8Array(concat([encode(DENO_VERSION), ...code])));
  const body = launcher("portable.sh", {
    target,
    id: `${VERSION}-${target}-${digest.slice(0, 16)}`,
    carries_libc: carriesLibc ? "yes" : "",
    files: members.join(" "),
  });
  const opening = (line: number) => `#!/bin/sh\nnetrex_archive_line=${line}\n`;
  const script = encode(opening((opening(0) + body).split("\n").length) + body);
  Deno.writeFileSync(output, concat([script, Deno.readFileSync(`${output}.tgz`)]), { mode: 0o755 });
}

/** A folder that runs in place. */
async function archive({ platform, bundle, stage, output }: Job): Promise<void> {
  const carriesLibc = platform.startsWith("linux");
  await gather(`${stage}/netrex/lib`, platform, bundle, carriesLibc);
  const script = launcher("in_place.sh", { carries_libc: carriesLibc ? "yes" : "" });
  Deno.writeTextFileSync(`${stage}/netrex/netrex`, `#!/bin/sh\n${script}`);
  for (const name of ["", "lib", "netrex"]) Deno.chmodSync(`${stage}/netrex/${name}`, 0o755);
  // Root would otherwise unpack it as whoever has the builder's number.
  await runTool("tar", ["-czf", output, "--owner=0", "--group=0", "netrex"], stage);
}

async function windows({ platform, bundle, stage, output }: Job): Promise<void> {
  await gather(`${stage}/netrex/lib`, platform, bundle, false);
  try {
    await runTool("x86_64-w64-mingw32-gcc", [
      ...["-municode", "-Os", "-s", "-Wall", "-Wextra", "-Wl,--no-insert-timestamp"],
      `-DRUNTIME_FLAGS=L"${RUNTIME_FLAGS.join(" ")}"`,
      ...["-o", "netrex/netrex.exe", `${ROOT}/scripts/launch/windows.c`],
    ], stage);
    await runTool("zip", ["-qr", output, "netrex"], stage);
  } catch (error) {
    if (!(error instanceof Failure) || error.code !== "ENOENT") throw error;
    throw new Failure(`${error.message}; Debian has them as gcc-mingw-w64-x86-64-win32 and zip`);
  }
}

const LINUX = ["linux-x64", "linux-arm64"];
const UNIX = [...LINUX, "macos-x64", "macos-arm64"];

/** A target is a platform and a suffix, and its file is named by the platform and an ending. */
const FORMS = [
  { platforms: UNIX, suffix: "", ending: "-portable", build: (job: Job) => portable(job) },
  {
    platforms: LINUX,
    suffix: "-alpine",
    ending: "-alpine",
    build: (job: Job) => portable(job, true),
  },
  { platforms: UNIX, suffix: "-archive", ending: ".tar.gz", build: archive },
  { platforms: ["windows-x64"], suffix: "", ending: ".zip", build: windows },
];

const TARGETS = new Map(
  FORMS.flatMap(({ platforms, suffix, ending, build }) =>
    platforms.map((platform) => [platform + suffix, { platform, ending, build }] as const)
  ),
);

await runBuilder({
  command: "scripts/package",
  targets: [...TARGETS.keys()],
  defaults: [HOST_TARGET],
  fileName: (target) => `netrex-${TARGETS.get(target)!.platform}${TARGETS.get(target)!.ending}`,
  async build(target, bundle, output) {
    const { platform, build } = TARGETS.get(target)!;
    const stage = `${output}.stage`;
    await build({ target, platform, bundle, stage, output });
    Deno.removeSync(stage, { recursive: true });
  },
});
