// Chromium, driven over WebDriver.
import type { Scope } from "./scope.ts";
import { until } from "./wait.ts";

export const BROWSER_NEEDS = ["chromium", "chromedriver"];
export const [TAB, ENTER, END, DOWN] = ["\uE004", "\uE007", "\uE010", "\uE015"];

const QUIET = [
  ...["--headless", "--disable-gpu", "--disable-quic", "--no-first-run", "--disable-sync"],
  ...["--disable-background-networking", "--disable-component-update", "--no-proxy-server"],
  "--host-resolver-rules=MAP * ~NOTFOUND, EXCLUDE 127.0.0.1",
];

export async function openBrowser(t: Scope) {
  const port = t.freePort();
  const driver = t.spawn(["chromedriver", `--port=${port}`], { env: { HOME: t.path("") } });
  await driver.prints(/started successfully/);
  async function send(method: string, path: string, body?: unknown) {
    const url = `http://127.0.0.1:${port}/session${path}`;
    const response = await fetch(url, { method, body: JSON.stringify(body) });
    const { value } = await response.json();
    if (!response.ok) throw new Error(value.message);
    return value;
  }
  // Chromium will not start as root with its sandbox.
  const args = [
    ...QUIET,
    `--user-data-dir=${t.path("profile")}`,
    ...Deno.uid() === 0 ? ["--no-sandbox"] : [],
  ];
  const alwaysMatch = {
    acceptInsecureCerts: true,
    "goog:chromeOptions": { args },
    "goog:loggingPrefs": { browser: "ALL" },
  };
  const { sessionId } = await send("POST", "", { capabilities: { alwaysMatch } });
  const post = (path: string, body: unknown) => send("POST", `/${sessionId}/${path}`, body);
  const devtools = (cmd: string, params: unknown) => post("goog/cdp/execute", { cmd, params });
  const evaluate = (code: string) => post("execute/sync", { script: `return ${code}`, args: [] });
  const type = (keys: string) => {
    const actions = [...keys].flatMap((
      value,
    ) => [{ type: "keyDown", value }, { type: "keyUp", value }]);
    return post("actions", { actions: [{ type: "key", id: "keys", actions }] });
  };
  const find = (selector: string) => `document.querySelector(${JSON.stringify(selector)})`;
  const has = (selector: string) =>
    until(`the page has ${selector}`, () => evaluate(`!!${find(selector)}`), 30_000);
  let pointer = { x: 0, y: 0 };
  const mouse = (type: string, clickCount = 0) =>
    devtools("Input.dispatchMouseEvent", {
      type,
      ...pointer,
      clickCount,
      button: clickCount ? "left" : "none",
    });
  async function pointAt(selector: string) {
    await has(selector);
    pointer = await evaluate(`((element) => {
      element.scrollIntoView({ block: "nearest" });
      const { x, y, width, height } = element.getBoundingClientRect();
      return { x: x + width / 2, y: y + height / 2 };
    })(${find(selector)})`);
    await mouse("mouseMoved");
  }
  /** Clicks wherever the pointer is. The second click of a double click has a `count` of 2. */
  async function press(count = 1) {
    await mouse("mousePressed", count);
    await mouse("mouseReleased", count);
  }
  return {
    evaluate,
    devtools,
    has,
    pointAt,
    press,
    click: (selector: string) => pointAt(selector).then(() => press()),
    valueOf: (selector: string) => evaluate(`${find(selector)}.value`),
    textOf: (selector: string) => evaluate(`${find(selector)}?.innerText ?? ""`),
    /** Replaces a field's text, as a paste would. */
    async fill(selector: string, text: string) {
      await has(selector);
      await evaluate(`${find(selector)}.focus(), ${find(selector)}.select()`);
      await devtools("Input.insertText", { text });
    },
    reload: () => post("refresh", {}),
    type,
    /** To be called before the test ends, since the driver leaves Chromium behind if it is killed. */
    quit: () => send("DELETE", `/${sessionId}`),
    visit: (url: string) => post("url", { url }),
    log: (): Promise<{ message: string }[]> => post("se/log", { type: "browser" }),
    async shows(pattern: RegExp) {
      let text = "";
      const isThere = async () => pattern.test(text = await evaluate("document.body.innerText"));
      await until(`the page shows ${pattern}`, isThere, 20_000).catch((error) => {
        throw new Error(`${error.message}, and it shows:\n${text.slice(0, 3000)}`);
      });
    },
    /** Presses Tab until the focus is on what the selector matches, types, and gives the count of Tabs. */
    async tabTo(selector: string, keys: string) {
      await has(selector);
      for (let presses = 0; presses < 100; presses++) {
        if (await evaluate(`document.activeElement.matches(${JSON.stringify(selector)})`)) {
          await type(keys);
          return presses;
        }
        await type(TAB);
      }
      throw new Error(`Tab never reaches ${selector}`);
    },
    colourScheme: (value: "light" | "dark") =>
      devtools("Emulation.setEmulatedMedia", {
        features: [{ name: "prefers-color-scheme", value }],
      }),
    resize: (width: number, height: number) =>
      devtools("Emulation.setDeviceMetricsOverride", {
        width,
        height,
        deviceScaleFactor: 1,
        mobile: false,
      }),
    screenshot: async () => Uint8Array.fromBase64(await send("GET", `/${sessionId}/screenshot`)),
  };
}
