import { assert, assertEquals } from "@std/assert";
import { DOWN, END, ENTER } from "../../support/browser.ts";
import { controlledForward, controlOf, DEFAULT, startControl } from "../../support/control.ts";
import { pause, until } from "../../support/wait.ts";
import { look, NARROW, scene, WIDE } from "./scenes.ts";

const MARKUP = "<img src=x onerror=alert(1)>";

scene(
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

scene(
  "behind TLS it asks for the token, signs out, follows light and dark, and says when netrex has gone",
  async (t, browser) => {
    const token = crypto.randomUUID();
    const { controlPort, netrex } = await startControl(t, "0 1", {
      env: { NETREX_CONTROL_TOKEN: token },
    });
    const [, tlsPort] = await t.start(`forward tls://127.0.0.1:0 127.0.0.1:${controlPort}`);
    await browser.visit(`https://127.0.0.1:${tlsPort}`);
    await browser.shows(/needs a token/);
    await browser.type(`wrong${ENTER}`);
    await browser.shows(/token is wrong/);
    await look(browser, "login");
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
    await browser.click("header button");
    await browser.shows(/needs a token/);
    await browser.fill("#token", token);
    await browser.type(ENTER);
    await browser.shows(/Take down/);
    netrex.kill();
    await browser.shows(/not answering/);
  },
);

scene(
  "with 30 routes the chosen one is in view, and Cut is a few keys away",
  async (t, browser) => {
    const { url, call, open } = await controlledForward(t);
    for (let at = 1; at < 30; at++) {
      await call("POST", "/api/forwards", { name: `service-${at}`, listen: 0, target: 1 });
    }
    const clients = [(await open())[0], (await open())[0]];
    await browser.visit(url);
    assert(await browser.tabTo("[aria-label^=Cut]", ENTER) <= 10);
    await browser.shows(/Ended/);
    await browser.type(DOWN + ENTER);
    for (const client of clients) assertEquals((await client.drain()).reset, true);
    await browser.tabTo("#which", "c");
    await browser.shows(/0 open, 2 closed, 2 failed[^]*cut at the control port/);
    await look(browser, "many-routes");
    for (const [size, name] of [[WIDE, "service-29"], [NARROW, "service-28"]]) {
      await browser.resize(...size);
      await browser.click(`#forwards li:nth-child(${Number(name.slice(-2)) + 1}) button`);
      await until("it is chosen", async () => await browser.textOf("#name") === name);
      const { top, bottom } = await browser.evaluate(
        `document.querySelector("#toggle").getBoundingClientRect()`,
      );
      assert(top > 0 && bottom < size[1], name);
    }
  },
);

scene("a dead target says so, and can be changed", async (t, browser) => {
  const { url, netrex } = await startControl(t, `127.0.0.1:0 127.0.0.1:${t.freePort()}`);
  const [port, server] = [await netrex.port(), t.listen()];
  await t.connect(port).then((client) => client.drain(), () => {});
  await browser.visit(url);
  await browser.shows(/target not reached[^]*refused/);
  await browser.click("#retarget");
  await browser.fill("#target", "host:99999");
  await browser.type(ENTER);
  await browser.has("#target[aria-invalid=true]");
  await look(browser, "dead-target");
  await browser.fill("#target", server.address);
  await browser.type(ENTER);
  await browser.shows(/No client has tried/);
  await t.connect(port);
  await server.accept();
  await browser.shows(/target was last reached/);
});

scene("it offers only what a route allows", async (t, browser) => {
  const { url } = await controlOf(t.netrex("proxy -l 127.0.0.1:0 --control 127.0.0.1:0"));
  await browser.visit(url);
  await browser.shows(/Take down[^]*are masked/);
  assertEquals(
    await browser.evaluate(`document.querySelectorAll("#delete, #retarget, #create").length`),
    0,
  );
});
