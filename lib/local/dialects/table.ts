// The values of `--dialect`, one to a row.
import type { Dialect } from "./dialect.ts";

const waitForIt = async (name: string) => ({
  dialect: (await import("./wait_for_it.ts")).dialectNamed(name),
});

export const DIALECTS: Record<string, () => Promise<{ dialect: Dialect }>> = {
  nc: () => import("./nc.ts"),
  ncat: () => import("./ncat.ts"),
  socat: () => import("./socat.ts"),
  "wait-for-it": () => waitForIt("wait-for-it"),
  "wait-for-it.sh": () => waitForIt("wait-for-it.sh"),
  toxiproxy: () => import("./toxiproxy.ts"),
  "wait-on": () => import("./wait_on.ts"),
  bore: () => import("./bore.ts"),
};
