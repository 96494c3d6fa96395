// On Linux each server runs under a second netrex, its keeper. A daemon that leaves its group and its
// parent is adopted by the keeper, which so knows all that one server started. The keeper stops
// them when its stdin ends, as it also does when the first netrex is killed.
import { ignore } from "../../../base/errors.ts";
import { writeAll } from "../../../base/wire.ts";
import { startChild } from "../../../local/child.ts";
import { descendantsOf } from "../../../os/descendants.ts";
import { libc } from "../../../os/libc.ts";
import { OWN_VARIABLES, ownCommand } from "../../../os/process.ts";
import { onStopSignals } from "../../common/process/signals.ts";
import { readOutput, ServerGroup, type ServerLaunch, type ServerProcess } from "./group.ts";

/** Its value is JSON: the variables for the server, with null for those that it must not get. */
export const KEEPER_MARK = "NETREX_KEEPER";
const [PR_SET_CHILD_SUBREAPER, WNOHANG] = [36, 1];

export function startUnderKeeper(launch: ServerLaunch): ServerProcess {
  const replaced = Object.keys(OWN_VARIABLES).map((name) => [name, Deno.env.get(name) ?? null]);
  const forServer = { ...Object.fromEntries(replaced), ...launch.variables, [KEEPER_MARK]: null };
  const keeper = startChild(
    { command: [...ownCommand(), "check", `--start=${launch.line}`], mergesStderr: true },
    { ...OWN_VARIABLES, [KEEPER_MARK]: JSON.stringify(forServer) },
  );
  const output = readOutput(keeper, launch);
  return {
    exited: keeper.exited,
    async stop() {
      await keeper.closeWrite();
      await Promise.all([keeper.exited, output]);
      keeper.close();
    },
  };
}

/** Gives the server's exit status. */
export async function runKeeper(line: string): Promise<number> {
  const variables: Record<string, string | null> = JSON.parse(Deno.env.get(KEEPER_MARK)!);
  for (const [name, value] of Object.entries(variables)) {
    if (value === null) Deno.env.delete(name);
    else Deno.env.set(name, value);
  }
  libc.prctl(PR_SET_CHILD_SUBREAPER, 1n, 0n, 0n, 0n);
  const over = Promise.withResolvers<number>();
  onStopSignals(() => over.resolve(-1));
  Deno.stdin.readable.pipeTo(new WritableStream()).catch(ignore).then(() => over.resolve(-1));

  // With nobody reading, the output is dropped here, so that the server can still stop cleanly.
  const onOutput = (chunk: Uint8Array) => writeAll(Deno.stdout, chunk).catch(ignore);
  const server = new ServerGroup({ line, variables: {}, onOutput }, () => descendantsOf(Deno.pid));
  let status: number | undefined;
  function reap(): void {
    for (const { pid, parent, isZombie } of descendantsOf(Deno.pid)) {
      const isOrphan = parent === Deno.pid && !server.pids.includes(pid);
      if (isOrphan && isZombie) libc.waitpid(pid, null, WNOHANG);
    }
    // Twice, since one look can miss a process whose parent exits meanwhile.
    const isEmpty = () => server.members()!.length === 0;
    if (status || (status === 0 && isEmpty() && isEmpty())) over.resolve(status);
  }
  Deno.addSignalListener("SIGCHLD", reap);
  server.status.then((code) => {
    status = code;
    reap();
  });
  await over.promise;
  await server.stop();
  reap();
  return status ?? 1;
}
