import { assert, assertEquals } from "@std/assert";
import { BROWSER_NEEDS, END, ENTER, openBrowser } from "../support/browser.ts";
import { controlledForward, DEFAULT, startControl } from "../support/control.ts";
import { ROOT, test } from "../support/scope.ts";
import { pause, until } from "../support/wait.ts";
import { PAGE, sourceTree } from "../../scripts/build/bundle.ts";

const options = { needs: [...BROWSER_NEEDS, "linux"], slow: true, timeout: 180_000 };
const MARKUP = "<img src=x onerror=alert(1)>";

function pageTest(name, body) {
  test(name, options, async (t) => {
    const browser = await openBrowser(t);
    try {
      await body(t, browser);
    } finally {
      await browser.quit();
    }
  });
}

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

pageTest(
  "the whole page works by keyboard, and payload and names stay text",
  async (t, browser) => {
    const { url, open, call } = await controlledForward(t);
    const faults = async () => (await call("GET", DEFAULT)).faults.map(({ fault }) => fault).join();
    const [client, server] = await open();
    await browser.visit(url);
    await browser.shows(new RegExp(`127.0.0.1:${client.localPort}`));

    await browser.tabTo("[name=direction]", "d");
    await browser.tabTo("[name=setting]", `soon${ENTER}`);
    await browser.shows(/bad value 'soon'/);
    await browser.tabTo("[name=kind]", "");
    await browser.tabTo("[name=setting]", `20ms${ENTER}`);
    await browser.shows(/1 fault\b/);
    assertEquals(await faults(), "down:delay=20ms");
    await browser.tabTo("[name=fault]", `${END}..3`);
    // Someone who types slowly must not lose it to a refresh.
    await pause(1_200);
    await browser.type(`0ms${ENTER}`);
    await until("it is edited", async () => await faults() === "down:delay=20ms..30ms");
    await browser.tabTo("[aria-label='Remove delay']", ENTER);
    await browser.shows(/0 faults/);
    assertEquals(await browser.evaluate("document.activeElement.id"), "faults-title");

    await browser.tabTo("#inspect", " ");
    await browser.shows(/Waiting for traffic/);
    await client.send(
      `GET /<b>x HTTP/1.1\r\nAuthorization: Basic hunter2\r\nNote: ${MARKUP}\r\n\r\n`,
    );
    await server.readSome();
    await server.send(
      `HTTP/1.1 418 ${MARKUP}\r\nContent-Length: ${MARKUP.length}\r\n\r\n${MARKUP}`,
    );
    await browser.shows(
      /GET \/<b>x\s+418[^]*Basic \*\*\*(?:[^]*?<img src=x onerror=alert\(1\)>){3}/,
    );
    const heights =
      `new Set([...document.querySelector("#line-down").points].map(({ y }) => y)).size`;
    await until("the graph shows it", async () => await browser.evaluate(heights) > 1);
    await browser.tabTo("#form", "h");
    await browser.shows(/0000 {2}3c 69 6d 67/);

    await browser.tabTo("[aria-label^=Cut]", ENTER);
    assertEquals((await client.drain()).reset, true);
    await browser.tabTo("#toggle", ENTER);
    await browser.shows(/Bring up/);
    assertEquals((await call("GET", DEFAULT)).enabled, false);

    await browser.tabTo("summary", ENTER);
    await browser.tabTo("[name=name]", MARKUP);
    await browser.tabTo("[name=listen]", "0");
    await browser.tabTo("[name=target]", `1${ENTER}`);
    await browser.shows(/<img[^]*<img[^]*localhost:1/);
    assertEquals(await browser.evaluate(`document.querySelectorAll("img, main b b").length`), 0);
    const complaints = (await browser.log()).filter(({ message }) =>
      !/status of 400/.test(message)
    );
    assertEquals(complaints, []);
  },
);

pageTest(
  "it asks for the token, follows light and dark, and says when netrex has gone",
  async (t, browser) => {
    const token = crypto.randomUUID();
    const { url, netrex } = await startControl(t, "0 1", { env: { NETREX_CONTROL_TOKEN: token } });
    await browser.visit(url);
    await browser.shows(/needs a token/);
    await browser.type(`wrong${ENTER}`);
    await browser.shows(/token is wrong/);
    await browser.type(token + ENTER);
    await browser.shows(/Take down/);
    for (const [scheme, isBright] of [["light", true], ["dark", false]]) {
      await browser.colourScheme(scheme);
      const bright = async (part) =>
        Number(/\d+/.exec(await browser.evaluate(`getComputedStyle(document.body).${part}`))) > 128;
      assertEquals([await bright("backgroundColor"), await bright("color")], [isBright, !isBright]);
    }
    await browser.resize(400, 800);
    assert(await browser.evaluate("document.documentElement.scrollWidth <= 400"));
    netrex.kill();
    await browser.shows(/not answering/);
  },
);
