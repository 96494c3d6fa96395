// The page's own files, which are all that it loads.
import type { PageFiles } from "../page_files.ts";
import type { Paths } from "./handler.ts";

const file = (type: keyof PageFiles) => ({
  async GET() {
    const files = await (await import("../page_files.ts")).pageFiles();
    return new Response(files[type], {
      headers: { "content-type": `text/${type}; charset=utf-8` },
    });
  },
});

export const PAGE_PATHS: Paths = {
  "/": file("html"),
  "/page.css": file("css"),
  "/page.js": file("javascript"),
};
