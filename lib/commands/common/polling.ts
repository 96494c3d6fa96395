import type { OutputFormat } from "../../local/stdout.ts";
import type { Address } from "../../net/address/address.ts";
import { kindOf } from "../../os/stdio.ts";

/** Whether no traffic needs Deno's own event loop, so that the accelerator can carry it all. */
export function arePlain(addresses: readonly Address[], output?: OutputFormat): boolean {
  // Deno writes to a terminal or a device.
  if (output && ["terminal", "other"].includes(kindOf("stdout"))) return false;
  return addresses.every(({ transport }) => ["tcp", "udp", "tls"].includes(transport));
}
