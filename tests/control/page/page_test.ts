// The scenes in this folder all run in one browser, which is slow to start.
// NETREX_SCENE picks those whose names have that text, and NETREX_SCREENSHOTS names a folder for pictures.
import { assert, assertEquals } from "@std/assert";
import { PAGE, sourceTree } from "../../../scripts/build/bundle.ts";
import { BROWSER_NEEDS, openBrowser } from "../../support/browser.ts";
import { startControl } from "../../support/control.ts";
import { ROOT, Scope, test } from "../../support/scope.ts";
import "./acting.ts";
import "./basics.ts";
import { SCENES, WIDE } from "./scenes.ts";
import "./traffic.ts";

test("the page's script is valid, names no other site, and is the same from source", async (t) => {
  const filesOf = async (env) => {
    const { call } = await startControl(t, "", { env });
    return await Promise.all(["/", "/page.css", "/page.js"].map((path) => call("GET", path)));
  };
  const files = await filesOf({});
  assertEquals(await filesOf({ NETREX_DEBUG: "1" }), files);
  // A namespace, such as SVG's, is a name that is never fetched.
  assert(!/https?:(?!\/\/www\.w3\.org\/)/.test(files.join()));
  const own = sourceTree().files.filter((path) => path.startsWith(`${PAGE}/`));
  assert(
    own.length > 0 && !own.some((path) => /innerHTML/i.test(Deno.readTextFileSync(ROOT + path))),
  );
  new (async () => {}).constructor(files[2]);
});

test(
  "the page, in a browser",
  { needs: [...BROWSER_NEEDS, "linux"], slow: true, timeout: 400_000 },
  async (t) => {
    const browser = await openBrowser(t);
    const failures = [];
    try {
      for (const [name, play] of SCENES) {
        if (!name.includes(Deno.env.get("NETREX_SCENE") ?? "")) continue;
        const scope = new Scope();
        await browser.resize(...WIDE);
        await play(scope, browser).catch((error) => failures.push(`${name}: ${error.stack}`));
        await browser.visit("about:blank");
        await scope.dispose();
        // A refusal is logged too, and so is a netrex that has gone.
        const complaints = (await browser.log()).filter(({ message }) =>
          !/Failed to load resource/.test(message)
        );
        failures.push(...complaints.map(({ message }) => `${name}: ${message}`));
      }
    } finally {
      await browser.quit();
    }
    assert(failures.length === 0, failures.join("\n\n"));
  },
);
