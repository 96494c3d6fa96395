// What a download holds: the bundle, Deno, their licences, and in some a C library.
import { failedTo, Failure } from "../../lib/base/errors.ts";
import { exists, namesIn, ROOT } from "./files.ts";
import { type Bundle, HOST_TARGET } from "./request.ts";
import { DENO_VERSION, runDeno, runTool } from "./tools.ts";

const NPM_PACKAGES: Readonly<Record<string, string>> = {
  "linux-x64": "@deno/linux-x64-glibc",
  "linux-arm64": "@deno/linux-arm64-glibc",
  "macos-x64": "@deno/darwin-x64",
  "macos-arm64": "@deno/darwin-arm64",
  "windows-x64": "@deno/win32-x64",
};

const GLIBC: Readonly<Record<string, { triple: string; loader: string; debian: string }>> = {
  "linux-x64": { triple: "x86_64-linux-gnu", loader: "ld-linux-x86-64.so.2", debian: "amd64" },
  "linux-arm64": { triple: "aarch64-linux-gnu", loader: "ld-linux-aarch64.so.1", debian: "arm64" },
};
/** All that Deno needs. From glibc 2.34 on, looking up a name needs no more. */
const LIBRARIES = "libc.so.6 libm.so.6 libdl.so.2 libpthread.so.0 librt.so.1 libgcc_s.so.1";

export const LICENCES = "LICENSES.txt";

const read = Deno.readTextFileSync;
const notice = (title: string, text: string) => `==== ${title} ====\n\n${text.trim()}\n\n`;

/** The Deno on PATH will not do: it may be another version, or need libraries of this machine. */
async function fetchDeno(platform: string): Promise<string> {
  const name = `${NPM_PACKAGES[platform]}@${DENO_VERSION}`;
  try {
    const info = await runDeno(["info", "--json", "--no-config", "--no-lock", `npm:${name}`]);
    const file = platform.startsWith("windows") ? "deno.exe" : "deno";
    return `${JSON.parse(info).npmPackages[name].localPath}/${file}`;
  } catch (error) {
    throw failedTo(`fetch ${name} from npm`, error);
  }
}

/** The licences of netrex and of the packages in its bundle. */
export async function bundleNotices(): Promise<string> {
  const info = await runDeno(["info", "--json", "--config", "deno.json", "main.ts"], ROOT);
  const packages = Object.entries<{ localPath: string }>(JSON.parse(info).npmPackages).sort();
  return notice("netrex", read(`${ROOT}/LICENSE`)) + packages.map(([name, { localPath }]) => {
    const file = namesIn(localPath).find((file) => /^licen[cs]e/i.test(file));
    const named = `Licence: ${JSON.parse(read(`${localPath}/package.json`)).license}`;
    return notice(name, file ? read(`${localPath}/${file}`) : named);
  }).join("");
}

/** Deno's packages hold no copy of its licence, which is MIT as ours is. */
function denoNotice(): string {
  const text = read(`${ROOT}/LICENSE`).replace(/^Copyright .*/m, "Copyright the Deno authors");
  return notice(`Deno ${DENO_VERSION} (https://github.com/denoland/deno)`, text);
}

/** Copies Debian's glibc and libgcc, and gives their licences and where their source is. */
async function copyLibc(platform: string, folder: string): Promise<string> {
  const { triple, loader, debian } = GLIBC[platform];
  const native = platform === HOST_TARGET;
  const from = native ? `/lib/${triple}` : `/usr/${triple}/lib`;
  const packages = ["libc6", "libgcc-s1"].map((name) => native ? name : `${name}-${debian}-cross`);
  const copyrights = packages.map((name) => `/usr/share/doc/${name}/copyright`);
  if (!copyrights.every(exists)) {
    throw new Failure(`this form of ${platform} needs Debian's ${packages.join(" and ")}`);
  }
  if (!read(`${from}/libc.so.6`).includes("GLIBC_2.34")) {
    throw new Failure(`${from}/libc.so.6 is older than glibc 2.34, and needs more than is carried`);
  }
  for (const name of LIBRARIES.split(" ")) {
    Deno.copyFileSync(`${from}/${name}`, `${folder}/${name}`);
  }
  Deno.copyFileSync(`${from}/${loader}`, `${folder}/netrex`);
  const sources = await runTool("dpkg-query", [
    ...["--show", "--showformat=  apt-get source ${source:Package}=${source:Version}\\n"],
    ...packages.map((name) => native ? `${name}:${debian}` : name),
  ]);
  const system = /^PRETTY_NAME="(.*)"/m.exec(read("/etc/os-release"))?.[1];
  const origin = `The file netrex is glibc's ${loader}. It and the files lib*.so.* are unchanged ` +
    `copies\nfrom ${system}, and may be replaced. Their source comes from:\n\n${sources}`;
  const common = ["LGPL-2.1", "GPL-3"].map((name) => `/usr/share/common-licenses/${name}`);
  return notice("glibc and libgcc", origin) +
    [...copyrights, ...common].map((path) => notice(path, read(path))).join("");
}

/**
 * Fills a new folder. The program to run there is called netrex, because `ps` shows that name. It is
 * Deno, or with `carriesLibc` the loader of Deno, which is then called runtime.
 */
export async function gather(
  folder: string,
  platform: string,
  bundle: Bundle,
  carriesLibc: boolean,
): Promise<void> {
  Deno.mkdirSync(folder, { recursive: true });
  for (const name of bundle.files) {
    Deno.copyFileSync(`${bundle.folder}/${name}`, `${folder}/${name}`);
  }
  const program = platform.startsWith("windows") ? "netrex.exe" : "netrex";
  const runtime = carriesLibc ? "runtime" : program;
  Deno.copyFileSync(await fetchDeno(platform), `${folder}/${runtime}`);
  const ofLibc = carriesLibc ? await copyLibc(platform, folder) : "";
  Deno.writeTextFileSync(`${folder}/${LICENCES}`, await bundleNotices() + denoNotice() + ofLibc);
  for (const name of namesIn(folder)) {
    Deno.chmodSync(`${folder}/${name}`, name === program || name === runtime ? 0o755 : 0o644);
  }
}
