import { assert, assertEquals, assertMatch } from "@std/assert";
import { dirname } from "node:path";
import { VERSION } from "../../lib/base/version.ts";
import { exists, namesIn, shellQuote } from "../../scripts/build/files.ts";
import {
  addedToEnvironment,
  assertEnvironmentArrives,
  assertLinksStandIn,
  barePath,
  folder,
  foreignProject,
  portableFile,
  prepare,
  VERSION_LINE,
  writeScript,
} from "../support/builds.ts";
import { ROOT, type Scope, test } from "../support/scope.ts";

const UNIX = { needs: ["unix"], timeout: 240_000 };
const AS_ROOT = { ...UNIX, needs: ["root", "setpriv", "unshare"] };
const NOBODY = 65534;

/** A machine with no Deno, Node or npm, and a home and a temporary folder of the test's own. */
async function machine(t: Scope) {
  const file = await portableFile(t);
  const env = { PATH: barePath(t), HOME: folder(t, "home"), TMPDIR: folder(t, "tmp") };
  const start = (argv: string[], changes: Record<string, string> = {}, before: string[] = []) => {
    const settings = Object.entries({ ...env, ...changes }).map((pair) => pair.join("="));
    return t.spawn([...before, "env", "-i", ...settings, ...argv], { cwd: "/" });
  };
  const runs = async (changes = {}, before: string[] = []) => {
    const { stdout, stderr } = await start([file, "-V"], changes, before).exit();
    assertMatch(stdout + stderr, VERSION_LINE);
  };
  return { file, env, start, runs, cache: `${env.HOME}/.cache/netrex` };
}

const onlyFolderIn = (cache: string) => {
  assertEquals(namesIn(cache).length, 1);
  return `${cache}/${namesIn(cache)[0]}`;
};

test("ten copies start together, and leave one private cache", UNIX, async (t) => {
  const { file, env, runs, cache } = await machine(t);
  await Promise.all(Array.from({ length: 10 }, () => runs()));
  const unpacked = onlyFolderIn(cache);
  assertEquals([cache, unpacked].map((path) => Deno.statSync(path).mode! & 0o777), [0o700, 0o700]);
  assertEquals(namesIn(unpacked).filter((name) => !name.endsWith(".mjs")), [
    "LICENSES.txt",
    "deno",
    "netrex",
    "whole",
  ]);
  assertEquals([namesIn(`${env.HOME}/.cache`), namesIn(env.TMPDIR)], [["netrex"], []]);

  // A warm start needs no other program, and so cannot be unpacking again.
  await runs({ PATH: "/nonexistent" });
  assertMatch(
    await prepare(t, `sha256sum -c *.sha256 || shasum -a 256 -c *.sha256`, dirname(file)),
    /: OK\n$/,
  );
});

test("it becomes the program, in any project, and leaks no variable", UNIX, async (t) => {
  const { file, env, start } = await machine(t);
  const project = foreignProject(t);
  const before = namesIn(project);
  const script = `cd ${shellQuote(project)} && exec "$0" -L 127.0.0.1:0 -e 'echo $PPID'`;
  const server = start(["sh", "-c", script, file]);
  assertEquals(await (await t.connect(await server.port())).text(), `${server.pid}\n`);
  server.kill("SIGTERM");
  assertEquals((await server.exit()).code, 0);
  assertEquals(namesIn(project), before);
  const given = { ...env, folder: "mine", NODE_OPTIONS: "--require ./only-for-node.cjs" };
  assertEquals(await addedToEnvironment(t, file, given), []);
});

test("it unpacks with BusyBox's shell and tools alone", {
  ...UNIX,
  needs: ["busybox"],
}, async (t) => {
  const { file, start } = await machine(t);
  const PATH = folder(t, "busybox");
  await prepare(
    t,
    'for tool in $(busybox --list); do ln -s "$(command -v busybox)" "./$tool"; done',
    PATH,
  );
  const { stdout, stderr } = await start([`${PATH}/sh`, file, "-V"], { PATH }).exit();
  assertMatch(stdout + stderr, VERSION_LINE);
});

test("it puts back a file that has gone from its cache", UNIX, async (t) => {
  const { runs, cache } = await machine(t);
  await runs();
  const unpacked = onlyFolderIn(cache);
  const part = namesIn(unpacked).find((name) => name.startsWith("udp"));
  Deno.removeSync(`${unpacked}/${part}`);
  await runs();
  assert(exists(`${unpacked}/${part}`));
});

test("it passes over a missing home, and a cache that others can write to", UNIX, async (t) => {
  const { env, runs } = await machine(t);
  const shared = folder(t, "shared");
  Deno.chmodSync(shared, 0o777);
  await runs({ HOME: t.path("missing"), XDG_CACHE_HOME: `${shared}/cache` });
  assertEquals([exists(t.path("missing")), namesIn(shared)], [false, []]);
  assertEquals(namesIn(env.TMPDIR), [`netrex-${Deno.uid()}`]);
  await runs({ HOME: "" });
});

test("with nowhere to unpack, it names each place and the way out", UNIX, async (t) => {
  const { file, env, start } = await machine(t);
  Deno.writeTextFileSync(`${env.HOME}/.cache`, "not a folder");
  Deno.chmodSync(env.TMPDIR, 0o777);
  const { code, stdout, stderr } = await start([file, "-V"]).exit();
  assertEquals([code, stdout], [1, ""]);
  assertMatch(
    stderr,
    /^netrex: cannot unpack itself into .*\(cannot write there\), .*\(other users can write to .*\), so set XDG_CACHE_HOME .*\n$/,
  );
});

test("a file that was cut short says so, and leaves nothing to run", UNIX, async (t) => {
  const { file, start, cache } = await machine(t);
  const short = t.file("short", Deno.readFileSync(file).subarray(0, 1 << 20));
  const { code, stderr } = await start(["sh", short, "-V"]).exit();
  assertEquals([code, stderr], [1, `netrex: ${short} is damaged or cut short; get it again\n`]);
  assertEquals(namesIn(onlyFolderIn(cache)), []);
});

test("a user with a read-only home and no network can run it", AS_ROOT, async (t) => {
  const { env, runs } = await machine(t);
  Deno.chmodSync(t.path(""), 0o755);
  Deno.chmodSync(env.TMPDIR, 0o1777);
  const user = ["setpriv", `--reuid=${NOBODY}`, `--regid=${NOBODY}`, "--clear-groups"];
  await runs({}, ["unshare", "--net", ...user]);
  assertEquals([namesIn(env.HOME), namesIn(env.TMPDIR)], [[], [`netrex-${NOBODY}`]]);

  // As in an image whose cache was filled when it was made.
  await prepare(t, `chmod -R a-w netrex-${NOBODY}`, env.TMPDIR);
  await runs({}, user);
});

test("it runs nothing from a cache that another user owns", AS_ROOT, async (t) => {
  const { env, runs, cache } = await machine(t);
  await runs();
  Deno.writeTextFileSync(`${onlyFolderIn(cache)}/entry.mjs`, "console.log('not netrex')");
  await prepare(t, `chown -R ${NOBODY} .`, cache);
  await runs();
  assertEquals(namesIn(env.TMPDIR), ["netrex-0"]);
});

test("a shared place is proven at every start, and left alone while the home will do", {
  ...AS_ROOT,
}, async (t) => {
  const { file, env, start, runs, cache } = await machine(t);
  Deno.chmodSync(env.TMPDIR, 0o1777);
  const homeless = { HOME: "" };
  await runs(homeless);
  const shared = `${env.TMPDIR}/netrex-0`;
  Deno.writeTextFileSync(`${onlyFolderIn(shared)}/entry.mjs`, "console.log('planted')");
  assertEquals((await start([file, "-V"], homeless).exit()).stdout, "planted\n");

  // Each leaves the build's own folder as root made it.
  const changes = [
    [`chown ${NOBODY} netrex-0`, "chown 0 netrex-0"],
    ["chmod 777 netrex-0", "chmod 700 netrex-0"],
    ["chmod 777 .", "chmod 1777 ."],
    [
      `mv netrex-0 a && ln -s a netrex-0 && chown -h ${NOBODY} netrex-0`,
      "rm netrex-0; mv a netrex-0",
    ],
  ];
  for (const [change, undo] of changes) {
    await prepare(t, change, env.TMPDIR);
    const { code, stdout, stderr } = await start([file, "-V"], homeless).exit();
    assertEquals([code, stdout], [1, ""], change);
    assertMatch(stderr, /belongs to another user|other users can write to/);
    await prepare(t, undo, env.TMPDIR);
  }

  // A cache that was moved to a shared place does not bring its proof along.
  const open = folder(t, "open");
  Deno.chmodSync(open, 0o777);
  await prepare(t, `cp -al netrex-0 ${shellQuote(open)}/netrex`, env.TMPDIR);
  await runs({ XDG_CACHE_HOME: open });
  assertEquals(namesIn(cache).length, 1);
});

test("scripts/package refuses a target that it cannot build", UNIX, async (t) => {
  const { code, stderr } = await t.spawn([`${ROOT}scripts/package`, "windows-arm64"]).exit();
  assertEquals(code, 2);
  assertMatch(stderr, /^netrex: no target 'windows-arm64': it takes linux-x64, .*\n$/);
});

test("scripts/package names a folder that it cannot write to, under any CDPATH", {
  needs: ["linux"],
}, async (t) => {
  const options = { cwd: ROOT, env: { CDPATH: "." } };
  const { code, stderr } = await t.spawn("scripts/package --out /proc", options).exit();
  assertEquals(code, 1);
  assertMatch(stderr, /^netrex: cannot write to \/proc: .*\n$/);
});

test("a build that is interrupted leaves nothing behind", UNIX, async (t) => {
  const [bin, out, scratch] = [folder(t, "bin"), folder(t, "out"), folder(t, "tmp")];
  writeScript(`${bin}/tar`, "kill -TERM $PPID; exec sleep 200");
  const env = { PATH: `${bin}:${Deno.env.get("PATH")}`, TMPDIR: scratch };
  const { code, stderr } = await t.spawn([`${ROOT}scripts/package`, "--out", out], { env }).exit();
  assertEquals([code, stderr, namesIn(out), namesIn(scratch)], [143, "", [], []]);
});

test("a command gets even the variables that a shell would drop or change", {
  ...UNIX,
  needs: ["linux"],
}, async (t) => {
  const { file, env } = await machine(t);
  // The first run unpacks, and the second does not.
  for (const _ of [1, 2]) await assertEnvironmentArrives(t, file, { HOME: env.HOME });
});

test("a full disk is named as the cause", AS_ROOT, async (t) => {
  const { file, env, start } = await machine(t);
  const script = 'mount -t tmpfs -o size=4m,mode=700 none "$0" && exec "$@"';
  const small = ["unshare", "--mount", "sh", "-c", script, env.TMPDIR];
  const { code, stderr } = await start([file, "-V"], { HOME: "" }, small).exit();
  assertEquals(code, 1);
  assertMatch(stderr, /^netrex: cannot unpack itself into \S+ \(the disk is full, .*\n$/);
});

test("unpacking removes the old builds that nothing is running", UNIX, async (t) => {
  const { file, start, runs, cache } = await machine(t);
  const server = start([file, "-L", "127.0.0.1:0", "-i", "echo"]);
  await server.port();
  const current = onlyFolderIn(cache);
  const build = (version: string, digit: string) =>
    current.replace(/[\d.]+(-[^/]*-)\w{16}$/, `${version}$1${digit.repeat(16)}`);
  const [running, later] = [build("0.0.1", "a"), build("99.0.0", "b")];
  const [earlier, sibling] = [build("0.0.2", "c"), build(VERSION, "d")];
  Deno.renameSync(current, running);
  for (const path of [later, earlier, sibling]) {
    Deno.mkdirSync(path);
    writeScript(`${path}/netrex`, "");
  }
  await runs();
  assertEquals(namesIn(cache).map((name) => `${cache}/${name}`), [running, current, later]);
});

test("a link to it stands in for another tool", UNIX, async (t) => {
  const { file, env } = await machine(t);
  await assertLinksStandIn(t, file, env);
});
