import type { OutputFormat } from "../../local/stdout.ts";
import type { Address } from "../../net/address/address.ts";
import { pollOnMainThread } from "../../os/poller.ts";
import { kindOf } from "../../os/stdio.ts";

/** Takes the fast path on Linux if no traffic needs the runtime. Call it before a socket opens. */
export function pollIfAllPlain(addresses: readonly Address[], output?: OutputFormat): void {
  const arePlain = addresses.every(({ transport }) => transport === "tcp" || transport === "udp");
  // The runtime writes to a terminal or a device.
  const printsByRuntime = output && ["terminal", "other"].includes(kindOf("stdout"));
  if (arePlain && !printsByRuntime) pollOnMainThread();
}
