import type { OutputFormat } from "../../local/stdout.ts";
import { accelerator } from "../../net/accelerator/accelerator.ts";
import type { Address } from "../../net/address/address.ts";
import { kindOf } from "../../os/stdio.ts";

/** Gives the accelerator all of TCP if no traffic needs the runtime. Call it before a socket opens. */
export function pollIfAllPlain(addresses: readonly Address[], output?: OutputFormat): void {
  const arePlain = addresses.every(({ transport }) => transport === "tcp" || transport === "udp");
  // The runtime writes to a terminal or a device.
  const printsByRuntime = output && ["terminal", "other"].includes(kindOf("stdout"));
  if (arePlain && !printsByRuntime) accelerator?.takeMainThread();
}
