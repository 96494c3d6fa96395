// deno task docs
import { referencePage } from "../lib/cli/manual/markdown.ts";
import { TABLE } from "../lib/commands/table.ts";

Deno.writeTextFileSync(new URL("../docs/reference.md", import.meta.url), referencePage(TABLE));
