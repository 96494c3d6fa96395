import { runCleanups } from "../../../base/cleanup.ts";
import { ignore } from "../../../base/errors.ts";
import { WINDOWS } from "../../../os/platform.ts";
import { exitStatusFor } from "./signals.ts";

/** Takes the end of stdin for SIGTERM. A parent that holds the pipe then cannot be outlived. */
export async function stopWhenStdinEnds(): Promise<void> {
  await Deno.stdin.readable.pipeTo(new WritableStream()).catch(ignore);
  if (!WINDOWS) return Deno.kill(Deno.pid, "SIGTERM");
  await runCleanups();
  Deno.exit(exitStatusFor("SIGTERM"));
}
