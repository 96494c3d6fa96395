// What the launchers and the compiled executables run.
import { NAME_GIVEN } from "./environment.ts";
import { run } from "../../lib/commands/run.ts";
import { standInWords } from "./link.ts";

// A waiting read of stdin would keep the process alive, so the exit is explicit.
Deno.exit(await run([...standInWords(NAME_GIVEN), ...Deno.args]));
