// The values of `--dialect`, one to a row.
import type { Dialect } from "./dialect.ts";

export const DIALECTS: Record<string, () => Promise<{ dialect: Dialect }>> = {
  nc: () => import("./nc.ts"),
  ncat: () => import("./ncat.ts"),
  socat: () => import("./socat.ts"),
  bore: () => import("./bore.ts"),
};
