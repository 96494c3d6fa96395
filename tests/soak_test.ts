import { assertEquals } from "@std/assert";
import { CASES, runCases } from "../scripts/soak/host/cases.ts";
import { ARENAS, soak } from "../scripts/soak/arenas.ts";
import { test } from "./support/scope.ts";

for (const [name, open] of Object.entries(ARENAS)) {
  test(`${name} carries 1,000 connections that stall, half-close, reset and vanish`, {
    needs: ["linux"],
    timeout: 180_000,
  }, async (t) => await soak(await open(t), 1_000, 1));
}

test("on a hostile host, exit 0 means every byte and nothing hangs", {
  needs: ["linux"],
  slow: true,
  timeout: 300_000,
}, async () => {
  // Each hazard meets each route on one of the two paths, which take turns.
  const placeOf = (name: string, part: number) =>
    [...new Set(CASES.map((each) => each.split("/")[part]))].indexOf(name.split("/")[part]);
  const cases = CASES.filter((name) =>
    (placeOf(name, 0) + placeOf(name, 1)) % 2 === placeOf(name, 2)
  );
  const failures: string[] = [];
  await runCases(cases.values().map((name) => [name, 1]), (report) => failures.push(report));
  assertEquals(failures.join("\n"), "");
});
