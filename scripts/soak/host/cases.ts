// Every hazard on every route, with the fast path on and off.
import { causeOf } from "../../../lib/base/errors.ts";
import { seededRandom } from "../../../lib/base/random.ts";
import { encode } from "../../../lib/base/text.ts";
import { withDeadline } from "../../../lib/base/time.ts";
import { Scope } from "../../../tests/support/scope.ts";
import { HAZARDS } from "./hazards.ts";
import { ROUTES } from "./routes.ts";
import { Trial } from "./trial.ts";

/** A case that takes longer has hung. */
const LIMIT_MS = 45_000;
/** Most of a case is waiting, but more at once would starve a small machine into real silences. */
const AT_ONCE = 4;

/** Each as ROUTE/HAZARD/PATH. */
export const CASES: readonly string[] = Object.entries(ROUTES).flatMap(([route, { middles }]) =>
  Object.keys(HAZARDS).filter((hazard) => hazard !== "kill-middle" || middles > 0)
    .flatMap((hazard) => ["fast", "portable"].map((path) => `${route}/${hazard}/${path}`))
);

function transcriptOf({ processes }: Scope): string {
  return processes.filter(({ command }) => command.includes("$NETREX")).map((process) => {
    const { command, status, stderr } = process;
    const lines = stderr.trimEnd().split("\n").slice(-5).map((line) => `\n      ${line}`).join("");
    const end = status ? status.signal ?? `exit ${status.code}` : "running";
    return `\n    [${end}] ${command.replace(/^[^]*"\$NETREX"/, "netrex")}${lines}`;
  }).join("");
}

/** Says what went wrong and how to see it again, or nothing if the rule held. */
async function runCase(name: string, seed: number): Promise<string | undefined> {
  const [route, hazard, path] = name.split("/");
  const scope = new Scope();
  Object.assign(scope.env, {
    NETREX_PORTABLE: path === "portable" ? "1" : "0",
    NETREX_TOKEN: crypto.randomUUID(),
    XDG_STATE_HOME: scope.path("state"),
  });
  const trial = new Trial(scope, ROUTES[route], seededRandom(seed, ...encode(name)));
  const describe = (error: unknown) =>
    `${name}: ${causeOf(error)}\n  again: deno task soak:host --seed ${seed} ${name}` +
    transcriptOf(scope);
  const failure = await withDeadline(LIMIT_MS, undefined, () => HAZARDS[hazard](trial))
    .then(() => undefined, describe);
  for (const process of scope.processes) process.kill("SIGKILL");
  return await scope.dispose().then(() => failure, (error) => failure ?? describe(error));
}

/** Runs the cases a few at a time, and gives how many there were. */
export async function runCases(
  cases: Iterator<readonly [name: string, seed: number]>,
  onFailure: (report: string) => void,
): Promise<number> {
  let count = 0;
  await Promise.all(Array.from({ length: AT_ONCE }, async () => {
    for (let next; !(next = cases.next()).done; count++) {
      const failure = await runCase(...next.value);
      if (failure) onFailure(failure);
    }
  }));
  return count;
}
