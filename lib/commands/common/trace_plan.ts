import type { Flags } from "../../cli/flags.ts";
import type { TraceSettings } from "../../local/trace.ts";

export function planTrace(flags: Flags): TraceSettings | undefined {
  const form = flags.text("--trace") as TraceSettings["form"] | undefined;
  if (!form) return void flags.refuse(["--trace-file", "--trace-append"], "needs --trace FORM");
  flags.atMostOne("--trace-file", "--trace-append");
  const path = flags.text("--trace-file") ?? flags.text("--trace-append");
  return {
    form,
    file: path === undefined ? undefined : { path, appends: flags.has("--trace-append") },
  };
}
