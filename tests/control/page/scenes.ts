// What the page's scenes share.
import { assert } from "@std/assert";

export const SCENES = new Map();
export const [WIDE, NARROW] = [[1280, 800], [390, 800]];

export const scene = (name, play) => SCENES.set(name, play);

const FOLDER = Deno.env.get("NETREX_SCREENSHOTS");

/** Checks that this state fits both widths, and saves its pictures if they are wanted. */
export async function look(browser, state) {
  for (const [width, height] of [NARROW, WIDE]) {
    await browser.resize(width, height);
    assert(await browser.evaluate(`document.documentElement.scrollWidth <= ${width}`), state);
    for (const scheme of FOLDER ? ["dark", "light"] : []) {
      await browser.colourScheme(scheme);
      const clip = {
        x: 0,
        y: 0,
        width,
        height: await browser.evaluate("scrollTo(0, 0), document.body.scrollHeight"),
        scale: 1,
      };
      const { data } = await browser.devtools("Page.captureScreenshot", {
        clip,
        captureBeyondViewport: true,
      });
      Deno.writeFileSync(`${FOLDER}/${state}-${width}-${scheme}.png`, Uint8Array.fromBase64(data));
    }
  }
}
