// The library from a checkout. tests/platforms/npm.ts has it from the package, under each runner.
import { assert, assertEquals, assertMatch } from "@std/assert";
import { clientTypes } from "../../lib/cli/manual/client_types.ts";
import { TABLE } from "../../lib/commands/table.ts";
import { folder } from "../support/builds.ts";
import { ROOT, type Scope, test } from "../support/scope.ts";
import { until } from "../support/wait.ts";

function project(t: Scope) {
  Deno.symlinkSync(ROOT, `${folder(t, "node_modules")}/netrex`);
  return { cwd: t.path("") };
}

const node = (t: Scope, code: string) =>
  t.spawn(
    ["node", t.file("app.mjs", `import { check, forward } from "netrex";${code}`)],
    project(t),
  );

const needs = ["node", "linux"];

test("a user's suite passes under node --test", { needs }, async (t) => {
  Deno.copyFileSync(`${ROOT}tests/client/suite.mjs`, t.path("suite.mjs"));
  const { code, stdout } = await t.spawn("node --test --test-reporter=tap suite.mjs", project(t))
    .exit();
  assertEquals(code, 0, stdout);
  assertMatch(stdout, /^# pass 2$/m);
});

test(
  "the control port wants a token, and nothing outlives SIGKILL",
  { needs: [...needs, "ss"] },
  async (t) => {
    const server = t.listen();
    const app = node(
      t,
      `const db = await forward({ target: "${server.address}" });
    console.log("port", db.port);
    await check(db.address, { wait: "forever", expect: "never", timeout: "1m" });`,
    );
    const [, port] = await app.prints(/port (\d+)\n/);
    await server.accept();
    const ours = t.descendants();
    assert(ours.length >= 3);
    const others = (await t.spawn("ss -Hltnp").exit()).stdout.split("\n")
      .filter((line) =>
        ours.some((pid) => line.includes(`pid=${pid},`)) && !line.includes(`:${port} `)
      );
    assertEquals(others.length, 1);
    const response = await fetch(`http://${/127\.0\.0\.1:\d+/.exec(others[0])}/api/forwards`);
    await response.body?.cancel();
    assertEquals(response.status, 401);
    app.kill("SIGKILL");
    await until("both programs are gone", () => t.descendants().length === 0);
  },
);

test("a forward that is never closed holds up no exit", { needs }, async (t) => {
  const { code } = await node(t, `await forward({ target: "udp://${t.listen().address}" });`)
    .exit();
  assertEquals(code, 0);
  await until("it is gone", () => t.descendants().length === 0);
});

Deno.test("the options' types are those of the tables; run deno task docs if not", () => {
  assertEquals(Deno.readTextFileSync(`${ROOT}lib/client/flags.d.ts`), clientTypes(TABLE));
});
