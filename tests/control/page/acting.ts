// Each action the second time, and after something else has changed what it acts on.
import { assertEquals, assertMatch } from "@std/assert";
import { END, ENTER } from "../../support/browser.ts";
import { controlledForward, controlOf, DEFAULT, startControl } from "../../support/control.ts";
import { until } from "../../support/wait.ts";
import { look, scene } from "./scenes.ts";

const faultsOf = async (call) =>
  (await call("GET", DEFAULT)).faults.map(({ fault }) => fault).join(" ");

scene("only the user chooses another forward", async (t, browser) => {
  const { url, call } = await startControl(t, "0 1");
  await call("POST", "/api/forwards", { name: "db", listen: 0, target: 1 });
  await browser.visit(url);
  await browser.click("#forwards li:last-child button");
  await browser.click("summary");
  const refused = [["name", "default", "0", "1"], ["listen", "new", "x:y:z", "1"], [
    "target",
    "new",
    "0",
    "a b",
  ]];
  for (const [wrong, name, listen, target] of refused) {
    for (const [field, text] of Object.entries({ name, listen, target })) {
      await browser.fill(`[name=${field}]`, text);
    }
    await browser.type(ENTER);
    await browser.has(`[name=${wrong}][aria-invalid=true]`);
    assertEquals(await browser.textOf("#name"), "db");
  }
  await look(browser, "refused-create");
  await browser.reload();
  await browser.fill("[name=setting]", "1s");
  assertEquals(await browser.textOf("#name"), "db");
  await call("DELETE", "/api/forwards/db");
  await browser.shows(/no longer a forward named db/);
  await browser.type(ENTER);
  await look(browser, "deleted");
  assertEquals(await faultsOf(call), "");
  await browser.click("#forwards button");
  await browser.evaluate("void (globalThis.confirm = () => true)");
  await browser.click("#delete");
  await browser.shows(/no longer a forward named default/);
  assertEquals(await call("GET", "/api/forwards"), []);
});

scene("a double click acts once, and rows stay under the pointer", async (t, browser) => {
  const { url, call, open } = await controlledForward(t, "--fault drop=0 --fault dup=0");
  const pairs = [await open(), await open(), await open()];
  /** The second click comes once the first has had its effect, which is the worst moment. */
  async function doubleClick(selector, effect) {
    await browser.click(selector);
    await browser.shows(effect);
    await browser.press(2);
  }
  await browser.visit(url);
  await browser.pointAt(`[aria-label="Cut 127.0.0.1:${pairs[1][0].localPort}"]`);
  for (const end of pairs[0]) end.close();
  await browser.shows(/2 open[^]*Ended/);
  await browser.press();
  await browser.shows(/1 open/);
  await browser.press(2);
  await doubleClick("[aria-label='Remove drop']", /1 fault\b/);
  await doubleClick("#add button", /2 faults/);
  assertEquals((await pairs[1][0].drain()).reset, true);
  await pairs[2][0].send("alive").then(() => pairs[2][1].expect("alive"));
  assertMatch(await faultsOf(call), /^dup=0 delay=\S+$/);
  await doubleClick("#clear", /0 faults/);
  await doubleClick("#toggle", /Bring up/);
  await look(browser, "taken-down");
  assertEquals((await call("GET", DEFAULT)).enabled, false);
});

scene(
  "typing outlasts a suite's change, and a saved toxic is still a toxic",
  async (t, browser) => {
    const { url, call } = await startControl(t, "0 1");
    const TOXIC = "/proxies/default/toxics/slow";
    await call("POST", "/proxies/default/toxics", {
      name: "slow",
      type: "latency",
      attributes: { latency: 10 },
    });
    await browser.visit(url);
    await browser.fill("[name=fault]", "down:delay=7");
    await browser.shows(/not saved; still down:delay=10ms/);
    await call("PATCH", TOXIC, { attributes: { latency: 20 } });
    await browser.shows(/not saved; changed meanwhile to down:delay=20ms/);
    await browser.type(`${END}0ms${ENTER}`);
    await browser.shows(/so nothing was done/);
    await look(browser, "refused-edit");
    assertEquals([await browser.valueOf("[name=fault]"), await faultsOf(call)], [
      "down:delay=70ms",
      "down:delay=20ms",
    ]);
    await browser.type(ENTER);
    await browser.shows(/slow: in force/);
    assertEquals((await call("GET", TOXIC)).attributes, { latency: 70, jitter: 0 });
    await call("DELETE", TOXIC);
  },
);

scene(
  "a suspended netrex is reported, and a new one shows nothing of the old",
  async (t, browser) => {
    const [server, controlPort] = [t.echoServer(), t.freePort()];
    async function start() {
      const { netrex, url } = await controlOf(
        t.netrex(`forward 127.0.0.1:0 ${server.address} --control 127.0.0.1:${controlPort}`),
      );
      return { netrex, url, client: await t.connect(await netrex.port()) };
    }
    const old = await start();
    await browser.visit(old.url);
    await browser.shows(new RegExp(`B/s[^]*:${old.client.localPort}`));
    old.netrex.kill("SIGSTOP");
    await browser.shows(/not answering/);
    assertEquals(await browser.textOf("#rate-up"), "–");
    await browser.has("#toggle[aria-disabled=true]");
    await look(browser, "suspended");
    old.netrex.kill("SIGKILL");
    await old.netrex.exit();
    const { client } = await start();
    await browser.shows(new RegExp(`:${client.localPort}`));
    await until("it is live", async () => await browser.textOf("#link") === "");
    assertEquals(await browser.evaluate(`document.querySelectorAll("#connections tr").length`), 1);
  },
);
