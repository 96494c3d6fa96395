// Chromium, driven over WebDriver.
import type { Scope } from "./scope.ts";
import { until } from "./wait.ts";

export const BROWSER_NEEDS = ["chromium", "chromedriver"];
export const [TAB, ENTER, END] = ["\uE004", "\uE007", "\uE010"];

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
  const alwaysMatch = { "goog:chromeOptions": { args }, "goog:loggingPrefs": { browser: "ALL" } };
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
  return {
    evaluate,
    type,
    /** To be called before the test ends, since the driver leaves Chromium behind if it is killed. */
    quit: () => send("DELETE", `/${sessionId}`),
    visit: (url: string) => post("url", { url }),
    log: (): Promise<{ message: string }[]> => post("se/log", { type: "browser" }),
    shows: (pattern: RegExp) =>
      until(
        `the page shows ${pattern}`,
        async () => pattern.test(await evaluate("document.body.innerText")),
        30_000,
      ),
    /** Presses Tab until the focus is on what the selector matches, and then types. */
    async tabTo(selector: string, keys: string) {
      for (let presses = 0; presses < 100; presses++) {
        if (await evaluate(`document.activeElement.matches(${JSON.stringify(selector)})`)) {
          return await type(keys);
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
