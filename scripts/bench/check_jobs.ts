import { redisServer } from "../../tests/support/services.ts";
import type { Scope } from "../../tests/support/scope.ts";
import { type Contender, type Job, lower } from "./job.ts";
import { echoServer, onFreePort, outputOf, secondsFor } from "./rig.ts";

const LINES = 1_000;
const STARTS = 5;

const timed = (t: Scope, args: string[]) =>
  secondsFor(() => outputOf(t.netrex(["check", ...args])));

const FROM_FILE: Job = {
  title: "check --from, 1,000 lines",
  metrics: [lower("s")],
  unpinned: true,
  contenders: {
    async netrex(t) {
      const port = await echoServer(t, "tcp");
      const lines = Array.from(
        { length: LINES },
        (_, at) => `127.0.0.1:${port} --send ${at} --expect ^${at}$`,
      );
      const file = t.file("stack.txt", lines.join("\n"));
      return async () => [await timed(t, ["--from", file])];
    },
  },
  goals: [{ bound: 2 }],
};

const starting = (scheme: string): Contender => async (t) => {
  const { port } = await onFreePort(t, (port) => redisServer(t, port));
  return async () => {
    let seconds = 0;
    for (let left = STARTS; left > 0; left--) {
      seconds += await timed(t, [`${scheme}127.0.0.1:${port}`]);
    }
    return [seconds / STARTS * 1000];
  };
};

/** What reading a URL and loading one probe add, however many probes there are. */
const SERVICE_START: Job = {
  title: "check redis://, start to exit",
  metrics: [lower("ms")],
  unpinned: true,
  contenders: { netrex: starting("redis://"), "its port alone": starting("") },
  goals: [{ against: "its port alone" }],
};

export const CHECK_JOBS = [FROM_FILE, SERVICE_START];
