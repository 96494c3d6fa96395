import { assert, assertEquals, assertMatch } from "@std/assert";
import { Buffer } from "node:buffer";
import { exists, namesIn, sha256 } from "../../scripts/build/files.ts";
import { RUNTIME_FLAGS } from "../../scripts/build/tools.ts";
import { LINK_NAMES } from "../../scripts/launch/link.ts";
import {
  barePath,
  folder,
  freshCheckout,
  RUN_DENO,
  VERSION_LINE,
  writeScript,
} from "../support/builds.ts";
import { ROOT, type Scope, test } from "../support/scope.ts";

const UNIX = { needs: ["unix"], timeout: 240_000 };
const INSTALLED = {
  "share/man/man1/netrex.1": "man",
  "share/bash-completion/completions/netrex": "bash",
  "share/zsh/site-functions/_netrex": "zsh",
  "share/fish/vendor_completions.d/netrex.fish": "fish",
};

/** A small program that the installer takes for a built netrex, and a way to install it. */
async function release(
  t: Scope,
  body = 'case $1 in --version) echo netrex 9.9.9 ;; *) echo "$2" ;; esac',
) {
  const file = writeScript(t.path("built file"), body);
  const [prefix, env] = [t.path("a prefix"), { PATH: barePath(t), no_proxy: "*" }];
  const install = (...args: string[]) =>
    t.spawn([`${ROOT}scripts/install`, `--prefix=${prefix}`, ...args], { env }).exit();
  return { file, prefix, install, checksum: await sha256(Deno.readFileSync(file)) };
}

test("it installs from a checkout, which can then be deleted", UNIX, async (t) => {
  const [checkout, bin, home] = [await freshCheckout(t), barePath(t), folder(t, "home")];
  const realHome = Deno.env.get("HOME");
  writeScript(`${bin}/deno`, `HOME='${realHome}' ${RUN_DENO}`);
  const env = { PATH: bin, HOME: home, TMPDIR: folder(t, "tmp") };
  const { code, stdout, stderr } = await t.spawn(["scripts/install"], { cwd: checkout, env })
    .exit();
  assertEquals([code, stderr], [0, ""]);
  assertMatch(stdout, /^Installed netrex .*\nAdd .*\/\.local\/bin to PATH/);
  assertEquals(namesIn(`${home}/.local/bin`), ["netrex"]);

  Deno.removeSync(checkout, { recursive: true });
  Deno.removeSync(`${bin}/deno`);
  for (const [path, kind] of Object.entries(INSTALLED)) {
    const printed = await t.spawn([`${home}/.local/bin/netrex`, "completions", kind], { env })
      .exit();
    assertMatch(printed.stdout, /verbose/);
    assertEquals(Deno.readTextFileSync(`${home}/.local/${path}`), printed.stdout);
  }
});

test("--from reads the checksum beside a file, however that was saved", UNIX, async (t) => {
  const { file, prefix, install, checksum } = await release(t);
  const forms = [
    Buffer.from(`${checksum}  netrex\n`),
    Buffer.from(`\ufeff ${checksum.toUpperCase()} *netrex\r\n`),
    Buffer.from(`\ufeff${checksum}\r\n`, "utf16le"),
    Buffer.from(`SHA256 (netrex) = ${checksum}`),
  ];
  for (const form of forms) {
    Deno.writeFileSync(`${file}.sha256`, form);
    const { code, stderr } = await install("--from", file);
    assertEquals([code, stderr], [0, ""]);
  }
  assertEquals(Deno.readFileSync(`${prefix}/bin/netrex`), Deno.readFileSync(file));
  for (const [path, kind] of Object.entries(INSTALLED)) {
    assertEquals(Deno.readTextFileSync(`${prefix}/${path}`), `${kind}\n`);
  }
});

test("a file that cannot be verified is neither run nor installed", UNIX, async (t) => {
  const { file, prefix, install } = await release(t, `: >'${t.path("ran")}'`);
  const refuses = async (why: RegExp, ...args: string[]) => {
    const { code, stderr } = await install("--from", file, ...args);
    assertEquals(code, 1);
    assertMatch(stderr, why);
    assertEquals([exists(t.path("ran")), namesIn(`${prefix}/bin`)], [false, []]);
  };
  await refuses(/^netrex: cannot read the checksum .*: no such file; give it with --sha256\n$/);
  await refuses(
    /has checksum \w{64}, not 0{64}; nothing was installed/,
    "--sha256",
    "0".repeat(64),
  );
  await refuses(/: it is not a regular file\n$/, "--from", prefix);
  Deno.writeTextFileSync(`${file}.sha256`, "<html>Not found</html>");
  await refuses(/holds no SHA-256 checksum/);
});

test("a file that does not run here leaves the installed one alone", UNIX, async (t) => {
  const { file, prefix, install, checksum } = await release(t, "echo wrong machine >&2; exit 1");
  const old = writeScript(`${folder(t, "a prefix/bin")}/netrex`, "echo old");
  const { code, stderr } = await install("--from", file, "--sha256", checksum);
  assertEquals(code, 1);
  assertMatch(stderr, /is not a netrex that runs here \(wrong machine\); nothing was installed\n$/);
  assertMatch(Deno.readTextFileSync(old), /echo old/);
  assertEquals(namesIn(`${prefix}/bin`), ["netrex"]);
});

test("--from fetches a URL, and prints no secret of it", { needs: ["unix", "curl"] }, async (t) => {
  const { file, prefix, install, checksum } = await release(t);
  const server = Deno.serve({ hostname: "127.0.0.1", port: 0, onListen() {} }, (request) => {
    const { pathname, search } = new URL(request.url);
    const body = { "/netrex": Deno.readFileSync(file), "/netrex.sha256": checksum }[pathname];
    return new Response(body, { status: body && search === "?token=secret" ? 200 : 404 });
  });
  t.own({ close: () => server.shutdown() });
  const base = `http://me:secret@127.0.0.1:${server.addr.port}`;

  const missing = await install("--from", `${base}/other?token=secret`);
  assertEquals(missing.code, 1);
  assertMatch(missing.stderr, /^netrex: cannot read http:\/\/\*\*\*@127.0.0.1:\d+\/other: .*404/);
  assert(!missing.stderr.includes("secret"));
  assertEquals((await install("--from", `${base}/netrex?token=secret`)).code, 0);
  assert(exists(`${prefix}/bin/netrex`));
});

test("a bad command line gets one line and installs nothing", UNIX, async (t) => {
  const { file, prefix, install, checksum } = await release(t);
  const lines = [
    ["--prefx", "x"],
    ["--from"],
    ["--prefix", "--from", file],
    ["--sha256", checksum],
    ["--from", file, "--sha256", "abc"],
  ];
  for (const args of lines) {
    const { code, stderr } = await install(...args);
    assertEquals([code, exists(prefix)], [2, false], args.join(" "));
    assertMatch(stderr, /^netrex: .*\n$/);
  }
  const { code, stderr } = await install("--prefix", `${file}/below`);
  assertEquals(code, 1);
  assertMatch(stderr, /^netrex: cannot write to .*; choose another --prefix\n$/);
});

test("deno install -g works as the manual gives it", UNIX, async (t) => {
  // V8's flags are for the bundle, and this runs the source.
  const flags = RUNTIME_FLAGS.filter((flag) => !flag.startsWith("--v8-flags"));
  const args = ["install", "-g", ...flags, "-c", "deno.json", "-n", "netrex", "main.ts"];
  assert(Deno.readTextFileSync(`${ROOT}docs/install.md`).includes(`deno ${args.join(" ")}`));
  const bin = barePath(t);
  writeScript(`${bin}/deno`, RUN_DENO);
  const env = { PATH: bin, DENO_INSTALL_ROOT: folder(t, "deno") };
  assertEquals((await t.spawn([Deno.execPath(), ...args], { cwd: ROOT, env }).exit()).code, 0);

  const netrex = t.path("deno/bin/netrex");
  assertMatch((await t.spawn([netrex, "-V"], { env, cwd: "/" }).exit()).stdout, VERSION_LINE);
  const echo = t.spawn([netrex, "-L", "udp://127.0.0.1:0", "-i", "echo"], { env, cwd: "/" });
  const target = `udp://127.0.0.1:${await echo.port()}`;
  await t.spawn([netrex, "-w", "30", target], { env, input: "hello" }).prints(/hello/);
});

test("scripts/deno install -g gives a command that needs no deno on PATH", UNIX, async (t) => {
  const env = { DENO_INSTALL_ROOT: folder(t, "deno") };
  const other = t.file("other.ts", "console.log('other')");
  for (const args of [["-c", "deno.json", "-n", "netrex", "main.ts"], ["--no-config", other]]) {
    const argv = ["scripts/deno", "install", "-g", ...RUNTIME_FLAGS, ...args];
    assertEquals((await t.spawn(argv, { cwd: ROOT, env }).exit()).code, 0);
  }
  const run = (name: string) =>
    t.spawn([t.path(`deno/bin/${name}`), "-V"], { env: { PATH: barePath(t) }, cwd: "/" }).exit();
  assertMatch((await run("netrex")).stdout, VERSION_LINE);
  assertEquals((await run("other")).stdout, "other\n");
});

test("--links makes each tool's name, and overwrites nothing", UNIX, async (t) => {
  const { file, prefix, install, checksum } = await release(t);
  const bin = folder(t, "a prefix/bin");
  writeScript(`${bin}/socat`, "echo the real one");
  Deno.symlinkSync("missing", `${bin}/bore`);
  for (const _ of [1, 2]) {
    const { code, stdout } = await install("--links", "--from", file, "--sha256", checksum);
    assertEquals(code, 0);
    assertEquals(
      stdout.match(/^Left .*/gm),
      ["socat", "bore"].map((name) => `Left ${prefix}/bin/${name} as it was`),
    );
  }
  assertEquals(namesIn(bin), [...LINK_NAMES, "netrex"].sort());
  assertMatch(Deno.readTextFileSync(`${bin}/socat`), /the real one/);
  assertEquals(["bore", "nc"].map((name) => Deno.readLinkSync(`${bin}/${name}`)), [
    "missing",
    "netrex",
  ]);
});
