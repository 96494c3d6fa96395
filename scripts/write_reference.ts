// deno task docs
import { clientTypes } from "../lib/cli/manual/client_types.ts";
import { referencePage } from "../lib/cli/manual/markdown.ts";
import { TABLE } from "../lib/commands/table.ts";

Deno.writeTextFileSync(new URL("../docs/reference.md", import.meta.url), referencePage(TABLE));
Deno.writeTextFileSync(new URL("../lib/client/flags.d.ts", import.meta.url), clientTypes(TABLE));
