import { assert, assertEquals, assertMatch } from "@std/assert";
import { exists, namesIn, shellQuote } from "../../scripts/build/files.ts";
import { DENO_VERSION } from "../../scripts/build/tools.ts";
import {
  addedToEnvironment,
  assertEnvironmentArrives,
  barePath,
  denoCache,
  folder,
  foreignProject,
  freshCheckout,
  prepare,
  RUN_DENO,
  VERSION_LINE,
  writeScript,
} from "../support/builds.ts";
import { ROOT, type Scope, test } from "../support/scope.ts";

const UNIX = { needs: ["unix"], timeout: 180_000 };
const LAUNCHER = `${ROOT}scripts/netrex`;

/** A fresh checkout on a machine with no Deno, whose npm hands out this one and keeps a log. */
async function freshMachine(t: Scope) {
  const [checkout, bin] = [await freshCheckout(t), barePath(t)];
  writeScript(`${folder(t, "npm/package")}/deno`, RUN_DENO);
  const log = t.file("npm.log", "");
  writeScript(
    `${bin}/npm`,
    `echo "$*" >>${shellQuote(log)}; tar -czf deno.tgz -C ${shellQuote(t.path("npm"))} package`,
  );
  const run = (env = {}) =>
    t.spawn([`${checkout}/scripts/netrex`, "-V"], { env: { PATH: bin, ...env } }).exit();
  return { checkout, bin, run, npmCalls: () => Deno.readTextFileSync(log) };
}

test("with no Deno it fetches the pinned one once, and is silent after that", UNIX, async (t) => {
  const { run, npmCalls } = await freshMachine(t);
  const [first, second] = [await run(), await run()];
  assertEquals(first.stderr, `netrex: fetching Deno ${DENO_VERSION}, once\n`);
  assertEquals([first.code, second.code, second.stderr], [0, 0, ""]);
  assertMatch(first.stdout, VERSION_LINE);
  assertMatch(second.stdout, VERSION_LINE);
  assertMatch(npmCalls(), new RegExp(`^pack @deno/[\\w-]+@${DENO_VERSION}\n$`));
});

test("a Deno on PATH is used only if it is suitable", UNIX, async (t) => {
  const { checkout, bin } = await freshMachine(t);
  const [major, minor] = DENO_VERSION.split(".").map(Number);
  const cases = [
    [DENO_VERSION, true],
    [`${major}.${minor + 10}.0`, true],
    [`${major}.${minor - 1}.99`, false],
    [`${major - 1}.46.3`, false],
    [`${major + 1}.0.0`, false],
    ["is broken", false],
  ];
  for (const [version, suitable] of cases) {
    writeScript(
      `${bin}/deno`,
      `if [ "$1" = -V ]; then echo deno ${version}; else echo on PATH; fi`,
    );
    const { stdout } = await t.spawn(
      [`${checkout}/scripts/deno`, "eval", "console.log('pinned')"],
      {
        env: { PATH: bin },
      },
    ).exit();
    assertEquals(stdout, suitable ? "on PATH\n" : "pinned\n", `deno ${version}`);
  }
});

test("with no way to get Deno it says so in a line", UNIX, async (t) => {
  const { checkout, bin, run } = await freshMachine(t);
  writeScript(`${bin}/npm`, "echo 'npm warn old' >&2; echo 'npm error code E404' >&2; exit 1");
  const refused = await run();
  assertEquals([refused.code, refused.stdout], [1, ""]);
  assertMatch(refused.stderr, /netrex: cannot fetch Deno .* from npm: npm error code E404\n$/);
  assertEquals(namesIn(`${checkout}/.cache`), []);

  Deno.removeSync(`${bin}/npm`);
  const { code, stderr } = await run();
  assertEquals(code, 1);
  assertMatch(stderr, /^netrex: needs Deno .* on PATH, or npm to fetch it\n$/);
});

test("a Deno from npm that does not run is named as the cause, and not kept", UNIX, async (t) => {
  const { checkout, run } = await freshMachine(t);
  Deno.writeTextFileSync(t.path("npm/package/deno"), "#!/no/such/loader\n");
  const { code, stderr } = await run();
  assertEquals([code, namesIn(`${checkout}/.cache`)], [1, []]);
  assertMatch(stderr, /\nnetrex: the Deno from npm does not run .*glibc\)\n$/);
});

test("a fetch that is interrupted or killed leaves no folder for good", {
  ...UNIX,
  needs: ["setsid"],
}, async (t) => {
  const { checkout, bin } = await freshMachine(t);
  const [deno, cache] = [`${checkout}/scripts/deno`, `${checkout}/.cache`];
  const npm = Deno.readTextFileSync(`${bin}/npm`);
  for (const [signal, left] of [["TERM", 0], ["KILL", 1]] as const) {
    // Like a terminal, it signals the whole process group, which is the launcher's own.
    writeScript(`${bin}/npm`, `kill -${signal} 0`);
    await t.spawn(["setsid", "--wait", "env", `PATH=${bin}`, deno, "-V"]).exit();
    assertEquals(namesIn(cache).length, left);
  }
  Deno.writeTextFileSync(`${bin}/npm`, npm);
  const together = [1, 2, 3, 4].map(() => t.spawn([deno, "-V"], { env: { PATH: bin } }).exit());
  for (const { code, stderr } of await Promise.all(together)) assertEquals(code, 0, stderr);
  assertEquals(namesIn(cache), [`deno-${DENO_VERSION}`]);
});

test("it runs the source as it is now, and NETREX_DEBUG runs it unbundled", UNIX, async (t) => {
  const { checkout, bin, run } = await freshMachine(t);
  writeScript(`${bin}/deno`, RUN_DENO);
  const together = await Promise.all([run(), run(), run()]);
  for (const { stdout, stderr } of together) assertMatch(stdout + stderr, VERSION_LINE);
  assertEquals(namesIn(`${checkout}/.cache`), ["bundles", "launch.sh"]);

  const help = `${checkout}/lib/cli/help.ts`;
  Deno.writeTextFileSync(help, "console.log(import.meta.url);\n", { append: true });
  assertMatch((await run()).stdout, /\/\.cache\/bundles\/\w+\/[\w-]+\.mjs\n/);
  assertMatch((await run({ NETREX_DEBUG: "1" })).stdout, /\/lib\/cli\/help\.ts\n/);

  Deno.removeSync(help);
  const broken = await t.shell("scripts/netrex -V 2>&1", { cwd: checkout, env: { PATH: bin } })
    .exit();
  assertEquals(broken.code, 1);
  assertMatch(broken.stdout, /not found .*lib\/cli\/help\.ts/);
});

test("where it cannot keep a bundle it runs the source", UNIX, async (t) => {
  const { checkout, bin, run } = await freshMachine(t);
  writeScript(`${bin}/deno`, RUN_DENO);
  Deno.writeTextFileSync(`${checkout}/.cache`, "not a folder");
  const { code, stdout, stderr } = await run();
  assertEquals([code, stderr], [0, ""]);
  assertMatch(stdout, VERSION_LINE);
});

test("it works through links, by any path, and in a foreign project", UNIX, async (t) => {
  const [project, checkout] = [foreignProject(t), await freshCheckout(t)];
  const bin = barePath(t);
  writeScript(`${bin}/deno`, RUN_DENO);
  Deno.symlinkSync("../it's a checkout/scripts/netrex", `${bin}/relative`);
  Deno.symlinkSync(`${bin}/relative`, `${project}/chained`);
  const before = namesIn(project);
  const ways = [
    ["./chained -V", project],
    ["relative -V", project],
    ["NETREX_DEBUG=1 relative -V", project],
    ["sh netrex -V", `${checkout}/scripts`],
    ["scripts/netrex -V", checkout],
  ];
  for (const [command, cwd] of ways) {
    const { stdout, stderr } = await t.shell(command, { cwd, env: { PATH: bin } }).exit();
    assertMatch(stdout + stderr, VERSION_LINE, `${command}: ${stderr}`);
  }
  assertEquals(namesIn(project), before);
  assert(exists(`${checkout}/.cache/launch.sh`));
});

test("its pid, stdio, signals and status are the program's own", UNIX, async (t) => {
  const server = t.spawn([LAUNCHER, "-L", "127.0.0.1:0", "-e", "echo $PPID; cat"]);
  const port = await server.port();
  const client = await t.spawn([LAUNCHER, `127.0.0.1:${port}`], { input: "a  b\n" }).exit();
  assertEquals([client.code, client.stdout], [0, `${server.pid}\na  b\n`]);
  server.kill("SIGTERM");
  assertEquals((await server.exit()).code, 0);

  const { code, stderr } = await t.spawn([LAUNCHER, "--no such * flag"]).exit();
  assertEquals(code, 2);
  assertMatch(stderr, /^netrex: unknown option '--no such \* flag'.*\n$/);
});

test("a command gets the caller's environment, and none of the launcher's", UNIX, async (t) => {
  const checkout = await freshCheckout(t);
  const bin = barePath(t);
  writeScript(`${bin}/deno`, RUN_DENO);
  const given = {
    PATH: bin,
    DENO_DIR: await denoCache(t),
    NODE_OPTIONS: "--require ./only-for-node.cjs",
    ...{ DENO_NO_PACKAGE_JSON: "1", DENO_VERSION: "mine", root: "mine", deno: "mine" },
  };
  // The first run makes the bundle, and the second finds it.
  for (const env of [given, given, { ...given, NETREX_DEBUG: "1" }]) {
    assertEquals(await addedToEnvironment(t, `${checkout}/scripts/netrex`, env), []);
  }
  assert(exists(`${checkout}/.cache/launch.sh`));
});

test("a checkout that cannot be written to keeps its things in the home folder", {
  ...UNIX,
  needs: ["root", "unshare", "mount"],
}, async (t) => {
  const { checkout, bin, npmCalls } = await freshMachine(t);
  const env = { HOME: folder(t, "home"), XDG_CACHE_HOME: "", DENO_DIR: await denoCache(t) };
  const script = 'mount -o bind,ro "$0" "$0" && PATH=$1 exec "$0/scripts/netrex" -V';
  for (const said of [`netrex: fetching Deno ${DENO_VERSION}, once\n`, ""]) {
    const argv = ["unshare", "--mount", "sh", "-c", script, checkout, bin];
    const { stdout, stderr } = await t.spawn(argv, { env }).exit();
    assertEquals(stderr, said);
    assertMatch(stdout, VERSION_LINE);
  }
  assertEquals(npmCalls().split("\n").length, 2);
  assertEquals(
    namesIn(`${env.HOME}/.cache/netrex/checkouts${checkout}`),
    ["bundles", `deno-${DENO_VERSION}`, "launch.sh"],
  );

  // The launcher runs that file, so it must not be one that another user could have written.
  const stamp = `${env.HOME}/.cache/netrex/checkouts${checkout}/launch.sh`;
  Deno.writeTextFileSync(stamp, "echo planted; exit");
  Deno.chmodSync(`${env.HOME}/.cache`, 0o777);
  const argv = ["unshare", "--mount", "sh", "-c", script, checkout, bin];
  const { code, stdout } = await t.spawn(argv, { env }).exit();
  assertEquals([code, stdout], [1, ""]);
});

test("nothing is run from a shared folder above a project, or a shared home", UNIX, async (t) => {
  const shared = folder(t, "shared");
  Deno.chmodSync(shared, 0o1777);
  const own = folder(t, "shared/project/node_modules/netrex");
  await prepare(t, `cp -R scripts ${shellQuote(own)}`, ROOT);
  Deno.writeTextFileSync(
    `${folder(t, "shared/project/node_modules/netrex/dist/bundle")}/entry.mjs`,
    "",
  );
  const plant = (modules: string, body: string) =>
    writeScript(`${folder(t, `${modules}/@deno/linux-x64-glibc`)}/deno`, body);
  const env = { PATH: barePath(t), HOME: shared, XDG_CACHE_HOME: "" };
  const run = () => t.spawn(["env", "-u", "DENO_DIR", `${own}/scripts/netrex`], { env }).exit();
  plant("shared", "echo planted");
  assertEquals((await run()).stdout, "");
  plant("shared/project/node_modules", 'echo "$DENO_DIR"');
  assertEquals((await run()).stdout, `${own}/dist/deno\n`);
});

test("a first run with no network says so, whichever download comes first", {
  ...UNIX,
  needs: ["root", "unshare", "npm"],
}, async (t) => {
  const { checkout, bin } = await freshMachine(t);
  const offline = async (PATH: string) => {
    const settings = [`PATH=${PATH}`, `HOME=${folder(t, "home")}`];
    const argv = ["unshare", "--net", "env", "-i", ...settings, `${checkout}/scripts/netrex`, "-V"];
    const { code, stderr } = await t.spawn(argv).exit();
    assertEquals(code, 1);
    return stderr;
  };
  for (const tool of ["npm", "node"]) {
    Deno.symlinkSync(
      (await prepare(t, `command -v ${tool}`)).trim(),
      `${folder(t, "node")}/${tool}`,
    );
  }
  assertMatch(
    await offline(`${t.path("node")}:${bin}`),
    /^netrex: fetching Deno .*\nnetrex: cannot fetch Deno .*: the registry cannot be reached .*\n$/,
  );
  writeScript(`${bin}/deno`, RUN_DENO);
  assertMatch(
    await offline(bin),
    /^netrex: fetching its packages .*\nnetrex: cannot fetch its packages .*no network.*\n$/,
  );
});

test("a registry that never answers is given up on", UNIX, async (t) => {
  const { bin, run } = await freshMachine(t);
  writeScript(`${bin}/deno`, RUN_DENO);
  const { code, stderr } = await run({
    DENO_DIR: folder(t, "empty"),
    NPM_CONFIG_REGISTRY: `http://${t.listen().address}/`,
    ...{ npm_config_fetch_timeout: "1000", NO_PROXY: "*" },
  });
  assertEquals(code, 1);
  assertMatch(stderr, /\nnetrex: cannot fetch its packages .*: no answer in 1 s\n$/);
});

test("a disk too small for Deno is named as the cause", {
  ...UNIX,
  needs: ["root", "unshare", "mount"],
}, async (t) => {
  const { checkout, bin } = await freshMachine(t);
  Deno.writeFileSync(t.path("npm/package/padding"), new Uint8Array(1 << 20));
  const script = 'mkdir "$0/.cache" && mount -t tmpfs -o size=256k none "$0/.cache" && ' +
    'PATH=$1 exec "$0/scripts/netrex" -V';
  const { code, stderr } = await t.spawn(["unshare", "--mount", "sh", "-c", script, checkout, bin])
    .exit();
  assertEquals(code, 1);
  assertMatch(stderr, /\nnetrex: cannot fetch Deno .*: the disk is full; it needs 150 MB in /);
});

test("a command gets even the variables that a shell would drop or change", {
  needs: ["linux"],
}, (t) => assertEnvironmentArrives(t, LAUNCHER, { HOME: Deno.env.get("HOME")! }));

test("the shell of -e drops no variable either", { needs: ["linux", "/bin/bash"] }, async (t) => {
  const server = t.listen();
  const line = "env | grep ^discovery; echo '1\\t2' {a,b}";
  t.spawn(["env", "discovery.type=x", LAUNCHER, "-e", line, server.address]);
  assertEquals(await (await server.accept()).text(), "discovery.type=x\n1\t2 {a,b}\n");
});
