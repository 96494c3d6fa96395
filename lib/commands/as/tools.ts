// Every tool that netrex stands in for, one to a row. The first name is the usual one.
import type { Translate } from "./translation.ts";

type Row = readonly [names: readonly string[], load: () => Promise<{ translate: Translate }>];

export const TOOLS: readonly Row[] = [
  [["nc", "netcat"], () => import("./netcat/nc.ts")],
  [["ncat"], () => import("./netcat/ncat.ts")],
  [["socat"], () => import("./socat/socat.ts")],
  [["wait-for-it", "wait-for-it.sh"], () => import("./wait_for_it.ts")],
  [["wait-on"], () => import("./wait_on/wait_on.ts")],
  [["bore"], () => import("./bore.ts")],
  [["toxiproxy-server", "toxiproxy"], () => import("./toxiproxy/server.ts")],
  [["toxiproxy-cli"], () => import("./toxiproxy/cli.ts")],
];
