import type { Reporter } from "../../base/reporter.ts";
import type { Flags } from "../../cli/flags.ts";
import type { ServiceOptions } from "../../session/service.ts";
import { planCarrying } from "./runtime_plan.ts";

/** For the relay, until it is a plan of the engine. */
export function planService(flags: Flags): ServiceOptions {
  const { settings, faults } = planCarrying(flags, undefined as unknown as Reporter);
  return { ...settings, faults: faults.map(({ fault }) => fault) };
}
