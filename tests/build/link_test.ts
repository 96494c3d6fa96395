// A link with another tool's name, to each launcher.
import { assertEquals, assertNotMatch } from "@std/assert";
import { BUNDLE_ENTRY, bundleInto } from "../../scripts/build/bundle.ts";
import { RUNTIME_FLAGS } from "../../scripts/build/tools.ts";
import { LINK_NAMES } from "../../scripts/launch/link.ts";
import { assertLinksStandIn } from "../support/builds.ts";
import { ROOT, test } from "../support/scope.ts";

const LAUNCHER = `${ROOT}scripts/netrex`;

test(
  "a link to the checkout's launcher stands in",
  { needs: ["unix"] },
  (t) => assertLinksStandIn(t, LAUNCHER),
);

test("every name that gets a link is a tool that `as` knows", { needs: ["unix"] }, async (t) => {
  await Promise.all(LINK_NAMES.map(async (name) => {
    Deno.symlinkSync(LAUNCHER, t.path(name));
    const [linked, named] = await Promise.all(
      [[t.path(name)], [LAUNCHER, "as", name]].map((argv) =>
        t.spawn([...argv, "--no-such"]).exit()
      ),
    );
    assertEquals([linked.code, linked.stderr], [named.code, named.stderr]);
    assertNotMatch(linked.stderr, /no stand-in/, name);
  }));
});

// A compiled executable cannot be made here. This is its code, started as it would be.
test("with no launcher, the name comes from argv[0]", { needs: ["linux", "bash"] }, async (t) => {
  await bundleInto(t.path("bundle"));
  const deno = [Deno.execPath(), "run", "--no-config", ...RUNTIME_FLAGS];
  const argv = ["bash", "-c", 'exec -a /usr/bin/socat "$@"', "-", ...deno];
  const words = [t.path(`bundle/${BUNDLE_ENTRY}`), "-", `TCP:${t.echoServer().address}`];
  const { stdout, stderr } = await t.spawn([...argv, ...words], { input: "hi" }).exit();
  assertEquals([stdout, stderr], ["hi", ""]);
});
