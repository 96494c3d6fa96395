// The page is plain text inside modules, so that every build holds it and nothing is fetched.
import type { Paths } from "../api/handler.ts";
import { FORWARDS_SCRIPT } from "./forwards_script.ts";
import { MARKUP } from "./markup.ts";
import { SHARED_SCRIPT } from "./shared_script.ts";
import { STYLE } from "./style.ts";
import { TRAFFIC_SCRIPT } from "./traffic_script.ts";

const file = (type: string, text: string) => ({
  GET: () => new Response(text, { headers: { "content-type": `text/${type}; charset=utf-8` } }),
});

export const PAGE_PATHS: Paths = {
  "/": file("html", MARKUP),
  "/page.css": file("css", STYLE),
  "/page.js": file("javascript", SHARED_SCRIPT + TRAFFIC_SCRIPT + FORWARDS_SCRIPT),
};
