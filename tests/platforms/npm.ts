// The npm package, installed into a project outside the checkout. Deno comes from the registry.
import { assertEquals, assertMatch } from "@std/assert";
import { VERSION } from "../../lib/base/version.ts";
import { exists, shellQuote } from "../../scripts/build/files.ts";
import { DENO_VERSION } from "../../scripts/build/tools.ts";
import {
  assertEnvironmentArrives,
  assertLinksStandIn,
  barePath,
  folder,
  freshCheckout,
  prepare,
  RUN_DENO,
  writeScript,
} from "../support/builds.ts";
import { ROOT, type Scope, test } from "../support/scope.ts";

const options = { needs: ["root", "unshare", "npm", "git"], timeout: 300_000 };

/** Gives the project's folder and its command. */
async function installInProject(t: Scope, spec: string) {
  const project = folder(t, "project");
  t.file("project/package.json", '{ "name": "app", "private": true }');
  t.file("project/deno.json", "{ not json");
  await prepare(
    t,
    `npm install --ignore-scripts --no-audit --no-fund ${shellQuote(spec)}`,
    project,
  );
  return [project, `${project}/node_modules/.bin/netrex`];
}

async function assertItIsTheProgram(t: Scope, project: string, netrex: string) {
  const npx = ["npx", "--no-install", "netrex", "check"];
  const passed = await t.spawn([...npx, t.listen().address], { cwd: project }).exit();
  assertMatch(passed.stdout, /^ok /);
  const failed = await t.spawn([...npx, `127.0.0.1:${t.freePort()}`], { cwd: project }).exit();
  assertEquals([passed.code, failed.code], [0, 1]);

  const place = { cwd: project, env: { PATH: barePath(t) } };
  const server = t.spawn([netrex, "-L", "ws://127.0.0.1:0", "-e", "echo $PPID"], place);
  const client = t.spawn([netrex, `ws://127.0.0.1:${await server.port()}`], place);
  assertEquals((await client.prints(/\d+\n/))[0], `${server.pid}\n`);
  server.kill("SIGTERM");
  assertEquals((await server.exit()).code, 0);
  await assertLinksStandIn(t, netrex);
  await assertEnvironmentArrives(t, netrex, { HOME: Deno.env.get("HOME") });
}

/** Under `deno test`, which checks types, each @ts-expect-error must have its error. */
const TYPED_TEST = `import { check, forward } from "netrex";
Deno.test("await using", async () => {
  await using db = await forward({ target: "127.0.0.1:1", fault: ["delay=1ms"], maxClients: 2 });
  const port: number = db.port;
  const [{ ok }] = await check(port, { wait: "30s" });
  if (!ok) throw new Error("not ok");
});
// @ts-expect-error A time needs its unit.
export const bare = () => check("db:1", { wait: 30 });
// @ts-expect-error There is no such flag.
export const unknown = () => forward({ target: "db:1", falt: "hang" });
`;

async function assertLibraryWorks(t: Scope, project: string) {
  Deno.removeSync(`${project}/deno.json`);
  Deno.copyFileSync(`${ROOT}tests/client/suite.mjs`, `${project}/client.test.mjs`);
  t.file("project/typed.ts", TYPED_TEST);
  const denoTest = `${shellQuote(Deno.execPath())} test -A`;
  await prepare(t, "npm install --ignore-scripts --no-audit --no-fund vitest@4.1.12", project);
  for (
    const [runner, passed] of [
      ["node --test --test-reporter=tap client.test.mjs", /^# pass 2$/m],
      ["npx --no-install vitest run --testTimeout 60000", /Tests +2 passed/],
      // To check this file's own imports of node: would need @types/node, which netrex's types do not.
      [`${denoTest} --no-check client.test.mjs`, /^ok \| 2 passed/m],
      [`${denoTest} typed.ts`, /^ok \| 1 passed/m],
    ] as const
  ) {
    assertMatch(
      await prepare(
        t,
        `env -u DENO_NO_PACKAGE_JSON NO_COLOR=1 ${runner} >out || { cat out >&2; exit 1; }; cat out`,
        project,
      ),
      passed,
    );
  }
}

test(
  "a packed tarball gives a library, and a command that needs no scripts and no network",
  options,
  async (t) => {
    const checkout = await freshCheckout(t);
    writeScript(`${folder(t, "tools")}/deno`, RUN_DENO);
    await prepare(t, `PATH=${t.path("tools")}:$PATH npm pack --pack-destination ..`, checkout);
    Deno.removeSync(checkout, { recursive: true });
    const [project, netrex] = await installInProject(t, t.path(`netrex-${VERSION}.tgz`));

    const offline = ["unshare", "--net", "env", "-i", `HOME=${folder(t, "home")}`, netrex, "-V"];
    const { stdout, stderr } = await t.spawn(offline).exit();
    assertEquals([stdout, stderr], [`netrex ${VERSION}\n`, ""]);
    await assertItIsTheProgram(t, project, netrex);
    assertEquals(exists(`${project}/node_modules/netrex/.cache`), false);
    await assertLibraryWorks(t, project);
  },
);

test("a git URL gives the same command", options, async (t) => {
  await freshCheckout(t).then((checkout) => Deno.rename(checkout, t.path("repository")));
  const commit = "git -c user.name=test -c user.email=test@example.org commit -qm all";
  await prepare(t, `git init -q && git add . && ${commit}`, t.path("repository"));
  const [project, netrex] = await installInProject(t, `git+file://${t.path("repository")}`);
  await assertItIsTheProgram(t, project, netrex);
  assertEquals(exists(`${project}/node_modules/netrex/.cache/deno-${DENO_VERSION}`), false);
  t.file("project/app.mjs", `import { check } from "netrex"; await check(process.argv[2]);`);
  await prepare(t, `node app.mjs ${t.listen().address}`, project);
});

Deno.test("package.json has the program's version and the pinned Deno", () => {
  const { version, optionalDependencies } = JSON.parse(
    Deno.readTextFileSync(`${ROOT}package.json`),
  );
  assertEquals(version, VERSION);
  assertEquals(new Set(Object.values(optionalDependencies)), new Set([DENO_VERSION]));
});
