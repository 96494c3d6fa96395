// No base binary is at hand, so nothing that is compiled here is ever run.
import { assert, assertEquals, assertMatch } from "@std/assert";
import { Buffer } from "node:buffer";
import { BUNDLE_ENTRY, bundleInto, PAGE, sourceTree } from "../../scripts/build/bundle.ts";
import { namesIn, ROOT, sha256 } from "../../scripts/build/files.ts";
import { readGraph } from "../../scripts/build/graph.ts";
import { RUNTIME_FLAGS } from "../../scripts/build/tools.ts";
import { denoCache, folder, freshCheckout, VERSION_LINE } from "../support/builds.ts";
import { type Scope, test } from "../support/scope.ts";

const LINUX = { needs: ["linux"], timeout: 180_000 };
const STAND_IN = "/bin/true";

function compile(t: Scope, args: string[], base: string, cwd = ROOT, before: string[] = []) {
  const task = [Deno.execPath(), "task", "--quiet", "compile", "--out", t.path("out"), ...args];
  return t.spawn([...before, ...task], { cwd, env: { DENORT_BIN: base } }).exit();
}

test("the executable holds the lazy parts and the flags, and has a checksum", LINUX, async (t) => {
  const { code, stdout, stderr } = await compile(t, ["linux-arm64"], STAND_IN);
  const path = t.path("out/netrex-linux-arm64");
  assertEquals([code, stdout], [0, `${path}\n`], stderr);
  assertMatch(stderr, /parts are embedded, on the base binary \/bin\/true; it has not been run/);
  assertEquals(namesIn(t.path("out")), ["netrex-linux-arm64", "netrex-linux-arm64.sha256"]);
  const bytes = Deno.readFileSync(path);
  assertEquals(
    Deno.readTextFileSync(`${path}.sha256`),
    `${await sha256(bytes)}  netrex-linux-arm64\n`,
  );

  const executable = Buffer.from(bytes.buffer);
  // From the man page, the ws package, the X.509 package and the page, which are all loaded lazily.
  for (const text of ["User Commands", "Sec-WebSocket-Accept", "1.2.840.113549", "Copy as curl"]) {
    assert(executable.includes(text), text);
  }
  for (const setting of ['"allow_ffi":[]', '"allow_run":[]', '"features":["net"]']) {
    assert(executable.includes(setting), setting);
  }
});

test("a module that is named only at run time stops the build", LINUX, async (t) => {
  const checkout = await freshCheckout(t);
  const lazy = "export const load = (name: string) => import(`./${name}.ts`);\n";
  Deno.writeTextFileSync(`${checkout}/lib/cli/help.ts`, lazy, { append: true });
  const { code, stderr } = await compile(t, ["linux-x64"], STAND_IN, checkout);
  assertEquals([code, namesIn(t.path("out"))], [1, []]);
  assertMatch(stderr, /^netrex: lib\/cli\/help.ts loads a module that a build cannot find/);
});

test("-z and a plain check need only the bundle's entry and its core", LINUX, async (t) => {
  const files = await bundleInto(t.path("bundle"));
  const entry = t.path(`bundle/${BUNDLE_ENTRY}`);
  const code = Deno.readTextFileSync(entry);
  for (const name of files.filter((name) => name !== BUNDLE_ENTRY && !code.includes(name))) {
    Deno.removeSync(t.path(`bundle/${name}`));
  }
  assertEquals(namesIn(t.path("bundle")).length, 2);
  const target = `127.0.0.1:${t.echoServer().port}`;
  for (const command of ["-z", "check"]) {
    const argv = [Deno.execPath(), "run", "--no-config", ...RUNTIME_FLAGS, entry, command, target];
    const { code, stderr } = await t.spawn(argv).exit();
    assertEquals([code, stderr], [0, ""], command);
  }
});

test("every module in lib can be reached from main.ts or the page", async () => {
  const entries = ["main.ts", `${PAGE}/main.tsx`];
  const graphs = await Promise.all(entries.map((entry) => readGraph(ROOT, entry)));
  const graph = new Map(graphs.flatMap((each) => [...each]));
  const hasCode = (path: string) =>
    /^export (const|function|async|class|let)/m.test(Deno.readTextFileSync(`${ROOT}/${path}`));
  const modules = sourceTree().files.filter((path) => path.startsWith("lib/") && hasCode(path));
  // Only `deno task docs` writes Markdown and the client's types, and the client runs elsewhere.
  assertEquals(modules.filter((path) => !graph.has(path)).sort(), [
    "lib/cli/manual/client_types.ts",
    "lib/cli/manual/markdown.ts",
    "lib/client/mod.d.ts",
  ]);
});

test("with no base binary and no network it says what is missing", {
  ...LINUX,
  needs: ["root", "unshare"],
}, async (t) => {
  // A cache that has the packages and the bundler, and no base binary from an earlier compile.
  assertEquals((await compile(t, ["linux-x64"], STAND_IN)).code, 0);
  const cache = folder(t, "cache");
  const links = 'ln -s "$0/npm" . && mkdir dl && ln -s "$0"/dl/esbuild* dl';
  await t.spawn(["sh", "-c", links, await denoCache(t)], { cwd: cache }).exit();
  Deno.removeSync(t.path("out"), { recursive: true });

  const offline = ["unshare", "--net", "env", `DENO_DIR=${cache}`];
  const { code, stderr } = await compile(t, ["macos-x64"], "", ROOT, offline);
  assertEquals([code, namesIn(t.path("out"))], [1, []]);
  assertMatch(
    stderr,
    /^netrex: cannot compile for macos-x64: the base binary \(denort .*DENORT_BIN.*\n$/,
  );
});

test("a request that cannot be met is refused before any work", LINUX, async (t) => {
  const cases: [string[], string, RegExp][] = [
    [["linux-x86"], STAND_IN, /no target 'linux-x86'.*did you mean linux-x64\?/],
    [["--target", "linux-x64"], STAND_IN, /unknown option '--target'/],
    [[], STAND_IN, /DENORT_BIN is the base binary of one target/],
    [["linux-x64"], t.path("missing"), /DENORT_BIN names no file/],
  ];
  for (const [args, base, why] of cases) {
    const { code, stderr } = await compile(t, args, base);
    assertEquals(code, 2);
    assertMatch(stderr, why);
  }
});

test("the type checker is told of the unstable features that the program runs with", () => {
  const { unstable } = JSON.parse(Deno.readTextFileSync(`${ROOT}/deno.json`));
  assertEquals(
    unstable.map((name: string) => `--unstable-${name}`),
    RUNTIME_FLAGS.filter((flag) => flag.startsWith("--unstable")),
  );
});

test("a server raises its descriptor limit where the runtime has not", LINUX, async (t) => {
  // `deno` raises the limit as it starts and a compiled program does not, so this lowers it again.
  const asCompiled = t.file(
    "as_compiled.js",
    `const { symbols } = Deno.dlopen("libc.so.6", {
       setrlimit: { parameters: ["i32", "buffer"], result: "i32" },
     });
     if (symbols.setrlimit(7, BigUint64Array.of(64n, 1024n)) !== 0) Deno.exit(3);`,
  );
  const deno = [Deno.execPath(), "run", "--no-check", ...RUNTIME_FLAGS, "--preload", asCompiled];
  const backend = t.echoServer();
  const servers = [
    ["-L", "127.0.0.1:0", "-i", "echo", "-o", "none"],
    ["forward", "127.0.0.1:0", `127.0.0.1:${backend.port}`],
  ];
  for (const args of servers) {
    const server = t.spawn([...deno, "main.ts", ...args], { cwd: ROOT });
    const port = await server.port();
    for (let client = 0; client < 200; client++) {
      const socket = await t.connect(port);
      await socket.send("x");
      await socket.expect("x");
    }
    assertMatch(Deno.readTextFileSync(`/proc/${server.pid}/limits`), /open files +1024 +1024/);
  }
});

// It would come before stack traces are switched off, and the first one takes milliseconds.
test("the core makes no error as it loads", LINUX, async (t) => {
  await bundleInto(t.path("bundle"));
  const spy = t.file(
    "spy.js",
    `globalThis.Error = class extends Error {
       constructor(text) { super(text); console.log("made an error:", text); }
     };`,
  );
  const deno = [Deno.execPath(), "run", "--no-config", ...RUNTIME_FLAGS, "--preload", spy];
  const run = (...args: string[]) =>
    t.spawn([...deno, t.path(`bundle/${BUNDLE_ENTRY}`), ...args]).exit();
  assertMatch((await run("-V")).stdout, VERSION_LINE);
  assertMatch((await run("--no-such")).stdout, /^made an error/);
});
