// The benchmark's own network namespace, in which every contender has the same congestion control.
import type { Contender } from "./job.ts";

const INSIDE = "NETREX_BENCH_NAMESPACE";
const DEFAULT = "/proc/sys/net/ipv4/tcp_congestion_control";

function ip(command: string): boolean {
  return new Deno.Command("ip", { args: command.split(" ") }).outputSync().success;
}

/** Runs `prepare` while there is still a way out, then this program again in a new namespace. */
export async function enterNamespace(prepare: () => Promise<void>): Promise<void> {
  if (Deno.env.has(INSIDE)) {
    if (!ip("link set lo up")) throw new Error("cannot bring up the loopback interface");
    return Deno.writeTextFileSync(DEFAULT, "reno");
  }
  await prepare();
  const asUser = Deno.uid() === 0 ? [] : ["--map-current-user", "--keep-caps"];
  const again = [Deno.execPath(), "run", "-A", Deno.mainModule, ...Deno.args];
  const inside = new Deno.Command("unshare", {
    args: ["--net", ...asUser, ...again],
    env: { [INSIDE]: "1" },
  }).spawn();
  Deno.addSignalListener("SIGTERM", () => inside.kill());
  Deno.exit((await inside.status).code);
}

export const HAS_BBR = Deno.readTextFileSync("/proc/sys/net/ipv4/tcp_available_congestion_control")
  .includes("bbr");

const LOOPBACK_ROUTE = "route replace local 127.0.0.1 dev lo table local";

/** Its connections start on BBR. With `locked`, none can leave it. */
export const onBbr = (contender: Contender, locked = false): Contender => async (t) => {
  const sampler = await contender(t);
  return async () => {
    if (!ip(`${LOOPBACK_ROUTE} congctl ${locked ? "lock bbr" : "bbr"}`)) {
      throw new Error("cannot choose BBR");
    }
    try {
      return await sampler();
    } finally {
      ip(LOOPBACK_ROUTE);
    }
  };
};
