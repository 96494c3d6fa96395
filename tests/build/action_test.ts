// The script of action.yml, with the variables that a runner would give it.
import { assert, assertEquals, assertMatch } from "@std/assert";
import { VERSION } from "../../lib/base/version.ts";
import { exists, sha256, shellQuote } from "../../scripts/build/files.ts";
import { folder } from "../support/builds.ts";
import { bytesOf } from "../support/data.ts";
import { NETREX, ROOT, type Scope, test } from "../support/scope.ts";

const options = { needs: ["linux", "curl", "xargs"] };

/** A server with one release, whose file runs the program under test. */
async function runner(t: Scope) {
  const file = new Uint8Array(bytesOf(`#!/bin/sh\nexec ${shellQuote(NETREX)} "$@"\n`));
  const path = `/owner/netrex/releases/download/v${VERSION}/netrex-linux-x64`;
  const pages = { [path]: file, [`${path}.sha256`]: await sha256(file), "/health": "all $(well)" };
  const server = Deno.serve({ hostname: "127.0.0.1", port: 0, onListen() {} }, ({ url }) => {
    const page = pages[new URL(url).pathname];
    return new Response(page, { status: page ? 200 : 404 });
  });
  t.own({ close: () => server.shutdown() });
  const env = {
    ...{ RUNNER_OS: "Linux", RUNNER_ARCH: "X64", RUNNER_TEMP: folder(t, "a temp"), no_proxy: "*" },
    GITHUB_SERVER_URL: `http://127.0.0.1:${server.addr.port}`,
    GITHUB_ACTION_PATH: ROOT,
    GITHUB_PATH: t.file("path", ""),
    ACTION_REPOSITORY: "owner/netrex",
  };
  const [, step] = /^ +run: (.*)$/m.exec(Deno.readTextFileSync(`${ROOT}action.yml`))!;
  return {
    env,
    run: (inputs = {}) => t.shell(step, { env: { ...env, ...inputs }, cwd: "/" }).exit(),
  };
}

test("the action installs its own version, and puts it on PATH", options, async (t) => {
  const { env, run } = await runner(t);
  const { code, stderr } = await run({ INPUT_CHECK: " \n" });
  assertEquals([code, stderr], [0, ""]);
  assertEquals(Deno.readTextFileSync(env.GITHUB_PATH), `${env.RUNNER_TEMP}/netrex/bin\n`);
  assert(exists(`${env.RUNNER_TEMP}/netrex/bin/netrex`));
});

test(
  "the action's check reads quotes, expands nothing, and decides the step",
  options,
  async (t) => {
    const { env, run } = await runner(t);
    const check = (pattern: string) =>
      run({ INPUT_CHECK: `--wait 2s\n${env.GITHUB_SERVER_URL}/health --expect ${pattern}` });
    const passed = await check(String.raw`'all \$\(well\)'`);
    assertEquals(passed.code, 0, passed.stdout + passed.stderr);
    const failed = await check(`"$(touch ${t.path("ran")})"`);
    assertMatch(failed.stdout, /^FAIL /m);
    assertEquals([failed.code === 0, exists(t.path("ran"))], [false, false]);
  },
);

test("the action installs nothing that it cannot verify", options, async (t) => {
  const { env, run } = await runner(t);
  const cases = [
    [{ INPUT_SHA256: "0".repeat(64) }, /has checksum \w+, not 0+;/],
    [{ INPUT_VERSION: "v99.0.0" }, /cannot read .*\/v99\.0\.0\/.*404/],
    [{ INPUT_VERSION: "1/../../other" }, /bad version/],
    [{ RUNNER_ARCH: "ARM" }, /no build for Linux on ARM/],
  ] as const;
  for (const [inputs, why] of cases) {
    const { code, stderr } = await run(inputs);
    assert(code !== 0);
    assertMatch(stderr, why);
  }
  assertEquals(Deno.readTextFileSync(env.GITHUB_PATH), "");
});
