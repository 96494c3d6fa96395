// For the tests of the launcher, the builds and the installer.
import { assertEquals } from "@std/assert";
import { shellQuote } from "../../scripts/build/files.ts";
import { ROOT, type Scope } from "./scope.ts";

/** What the scripts may take for granted on a Unix system. Deno, Node and npm are not among them. */
const SYSTEM_TOOLS = (
  "sh cat chmod dd dirname env grep gzip head id ln ls mkdir mktemp mv readlink rm sed sort tail tar " +
  "tr uname sha256sum shasum curl"
).split(" ");

export const VERSION_LINE = /^netrex \d+\.\d+\.\d+\n$/;

/** Runs a step of a test's set-up. */
export async function prepare(t: Scope, script: string, cwd?: string) {
  const { code, stdout, stderr } = await t.shell(script, { cwd, stdin: "null" }).exit();
  assertEquals(code, 0, `${script}: ${stderr}`);
  return stdout;
}

export function folder(t: Scope, name: string) {
  Deno.mkdirSync(t.path(name), { recursive: true, mode: 0o755 });
  return Deno.realPathSync(t.path(name));
}

export function writeScript(path: string, body: string) {
  Deno.writeTextFileSync(path, `#!/bin/sh\n${body}\n`, { mode: 0o755 });
  return path;
}

export const RUN_DENO = `exec ${shellQuote(Deno.execPath())} "$@"`;

/** Where this Deno keeps the packages that it has fetched. */
export async function denoCache(t: Scope): Promise<string> {
  return JSON.parse(await prepare(t, `${shellQuote(Deno.execPath())} info --json`)).denoDir;
}

/** A folder to use as the whole of PATH. */
export function barePath(t: Scope) {
  const bin = folder(t, "bin");
  for (const tool of SYSTEM_TOOLS) {
    for (const home of ["/usr/bin", "/bin"]) {
      try {
        Deno.symlinkSync(Deno.realPathSync(`${home}/${tool}`), `${bin}/${tool}`);
      } catch { /* It is not there, or is already linked. */ }
    }
  }
  return bin;
}

/** This checkout as a fresh clone would have it, in a folder with an awkward name. */
export async function freshCheckout(t: Scope) {
  const checkout = folder(t, "it's a checkout");
  await prepare(
    t,
    `cp -R LICENSE package.json deno.json deno.lock main.ts lib scripts ${shellQuote(checkout)}`,
    ROOT,
  );
  return checkout;
}

/** A folder whose files would each break any Deno that read them. */
export function foreignProject(t: Scope) {
  const project = folder(t, "project");
  for (const name of ["deno.json", "deno.jsonc", "deno.lock", "package.json", "tsconfig.json"]) {
    Deno.writeTextFileSync(`${project}/${name}`, "{ not json");
  }
  return project;
}

let built: Promise<string> | undefined;

/** The portable file, built once for all the tests of a file. */
export function portableFile(t: Scope) {
  return built ??= (async () => {
    const out = Deno.makeTempDirSync({ prefix: "netrex-" });
    addEventListener("unload", () => Deno.removeSync(out, { recursive: true }));
    Deno.chmodSync(out, 0o755);
    return (await prepare(t, `scripts/package --out ${shellQuote(out)}`, ROOT)).trim();
  })();
}

/** The variables that a command run by `-e` has beyond `given`, or has with another value. */
export async function addedToEnvironment(t: Scope, netrex: string, given: Record<string, string>) {
  const server = t.listen();
  const settings = Object.entries(given).map(([name, value]) => `${name}=${value}`);
  t.spawn(["env", "-i", ...settings, netrex, "-e", "env", `127.0.0.1:${server.port}`]);
  const lines = (await (await server.accept()).text()).trimEnd().split("\n");
  const missing = settings.filter((setting) => !lines.includes(setting));
  assertEquals(missing, [], "the caller's variables arrive as they were");
  const ofShellOrPeer = /^(PWD|OLDPWD|SHLVL|_|__CF_\w+|NETREX_PEER_\w+)=/;
  return lines.filter((line) => !settings.includes(line) && !ofShellOrPeer.test(line));
}

/** Compares, byte for byte, what `check -- COMMAND` gets with what the command gets by itself. */
export async function assertEnvironmentArrives(t: Scope, netrex: string, more = {}) {
  const given = {
    PATH: Deno.env.get("PATH"),
    ...{ "discovery.type": "single node", "a-b": "=\n'\"", "1st": "", IFS: ":", OPTIND: "7" },
    ...{ PWD: "/elsewhere", SHLVL: "9", _: "mine", netrex_file: "mine", NETREX_NAME: "nc" },
    ...{ NODE_OPTIONS: "--require ./only-for-node.cjs", LARGE: "x".repeat(100_000) },
    ...more,
  };
  const settings = Object.entries(given).map((pair) => pair.join("="));
  const withThem = async (...argv: string[]) => {
    const script = `exec env -i "NOT_TEXT=$(printf '\\377')" "$@" env -0`;
    const { bytes, stderr } = await t.spawn(["sh", "-c", script, "sh", ...settings, ...argv])
      .exit();
    assertEquals(stderr, "");
    return new TextDecoder("latin1").decode(bytes).split("\0");
  };
  const check = [netrex, "check", "--quiet", t.listen().address, "--"];
  assertEquals(await withThem(...check), await withThem());
}

/** `nc` is silent and `netrex` is not, which shows which of them a link has run. */
export async function assertLinksStandIn(t: Scope, netrex: string, env = {}) {
  const { port } = t.echoServer();
  Deno.symlinkSync(netrex, t.path("other-name"));
  Deno.symlinkSync("other-name", t.path("nc"));
  for (const [name, isSilent] of [["nc", true], ["other-name", false]] as const) {
    const argv = [t.path(name), "-N", "127.0.0.1", port];
    const { stdout, stderr } = await t.spawn(argv, { input: "hi", env }).exit();
    assertEquals([stdout, stderr === ""], ["hi", isSilent], stderr);
  }
}
