// The ways to install in the README and the recipes in docs/check.md, as written, away from the checkout.
import { assertEquals, assertMatch } from "@std/assert";
import {
  folder,
  freshCheckout,
  prepare,
  RUN_DENO,
  VERSION_LINE,
  writeScript,
} from "../support/builds.ts";
import { ROOT, type Scope, test } from "../support/scope.ts";
import { bareRoot, DIST } from "./bare_root.ts";

const options = {
  needs: ["root", "ip", "ss", "npm", "git", "curl", "redis-server"],
  timeout: 400_000,
};

function blockOf(page: string, opening: string) {
  const text = Deno.readTextFileSync(ROOT + page);
  return text.slice(text.indexOf(opening) + opening.length).split("```")[0];
}

function serveRelease(t: Scope, port: number, host?: { name: string }) {
  t.spawn(["python3", "-m", "http.server", "-b", "127.0.0.1", "-d", DIST, port], { host });
  return t.untilListening(port, host);
}

test("each way to install in the README gives a netrex that runs", options, async (t) => {
  const [clone, port] = [t.path("netrex.git"), t.freePort()];
  Deno.renameSync(await freshCheckout(t), clone);
  const commit = "git -c user.name=test -c user.email=test@example.org commit -qm all";
  await prepare(t, `git init -q && git add . && ${commit}`, clone);
  await serveRelease(t, port);
  Deno.writeTextFileSync(`${folder(t, "project")}/package.json`, "{}");
  writeScript(`${folder(t, "tools")}/deno`, `HOME='${Deno.env.get("HOME")}' ${RUN_DENO}`);
  const asNewUser = { HOME: folder(t, "home"), PATH: `${t.path("tools")}:${Deno.env.get("PATH")}` };

  const ways = [
    { cwd: clone, env: asNewUser, command: "~/.local/bin/netrex" },
    {
      cwd: t.path("project"),
      env: { REPO: `file://${t.path("netrex")}` },
      command: "npx --no-install netrex",
    },
    {
      cwd: folder(t, "empty"),
      env: { RELEASE: `http://127.0.0.1:${port}` },
      command: "netrex/netrex",
    },
  ];
  const lines = blockOf("README.md", "## Install\n\n```sh\n").trim().split("\n");
  assertEquals(lines.length, ways.length);
  for (const [at, { command, ...place }] of ways.entries()) {
    const script = `set -e; {\n${lines[at]}\n} >&2; ${command} -V`;
    assertMatch((await t.shell(script, place).exit()).stdout, VERSION_LINE, lines[at]);
  }
});

test("the commands of the Dockerfile and of the Compose file work", options, async (t) => {
  const { root, host, run } = await bareRoot(t);
  Deno.writeTextFileSync(`${root}/etc/hosts`, "127.0.0.1 localhost cache\n");
  await serveRelease(t, 3000, host);
  const dockerfile = blockOf("docs/check.md", "```dockerfile\n");
  const after = (start: string, text = dockerfile) =>
    RegExp(`^ *${start} (.*)`, "m").exec(text)![1];
  const start = (...lists: string[]) =>
    run(`exec ${lists.flatMap((list) => JSON.parse(list)).join(" ")}`, { readOnly: true });
  assertEquals((await run(`RELEASE=http://127.0.0.1:3000; ${after("RUN")}`).exit()).code, 0);

  const container = start(after("ENTRYPOINT"), after("CMD"));
  const ready = start(after("entrypoint:", blockOf("docs/check.md", "```yaml\nservices:\n")));
  assertEquals((await start(after("HEALTHCHECK CMD")).exit()).code, 0);
  assertEquals([container.status, ready.status], [undefined, undefined]);
  t.spawn(["redis-server", "--bind", "127.0.0.1", "--save", ""], { host, cwd: t.path("") });
  assertMatch((await container.exit()).stdout, /^started$/m);
  assertEquals((await ready.exit()).code, 0);
});
