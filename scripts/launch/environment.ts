// Undoes what a launcher did to the environment, so that commands get the one that netrex was given.
import { libc } from "../../lib/os/libc.ts";

/** The path that a launcher was run by. */
export const NAME_GIVEN: string | undefined = Deno.env.get("NETREX_NAME");

/** start.sh's copy of what the kernel handed to its shell, in pieces that each fit a variable. */
function recorded(): Uint8Array<ArrayBuffer> | undefined {
  let text = "";
  for (let at = 0, piece; (piece = Deno.env.get(`NETREX_GIVEN_${at}`)); at++) text += piece;
  try {
    return text ? Uint8Array.fromBase64(text) : undefined;
  } catch {
    return undefined;
  }
}

/** libc keeps pointers into this. */
let kept: Uint8Array<ArrayBuffer>;

/** Through libc, because neither a name nor a value need be text. */
function replaceEnvironment(settings: Uint8Array<ArrayBuffer>): void {
  kept = new Uint8Array(settings.buffer);
  libc.clearenv();
  for (let at = 0, end; (end = kept.indexOf(0, at)) >= 0; at = end + 1) {
    libc.putenv(kept.subarray(at));
  }
}

/** Where there is no record, the variables that were set for Deno are still known. */
function takeBackLent(): void {
  const lent: string[] = (Deno.env.get("NETREX_LENT") ?? "").split(" ")
    .filter((name) => name.startsWith("DENO_") || name === "NETREX_HELD");
  if (lent.includes("NETREX_HELD")) Deno.env.set("NODE_OPTIONS", Deno.env.get("NETREX_HELD") ?? "");
  for (const name of [...lent, "NETREX_LENT", "NETREX_NAME"]) Deno.env.delete(name);
}

const given = recorded();
if (given) replaceEnvironment(given);
else takeBackLent();
