// Reads what a request or a config file says, and names whatever is wrong with it.
import { UsageError, within } from "../base/errors.ts";
import { printable } from "../base/text.ts";
import { didYouMean } from "../cli/suggest.ts";
import { parseFault } from "../stages/fault.ts";
import { type FaultSpec, MAX_FAULTS } from "../engine/route_faults.ts";
import { type ForwardSpec, MAX_FORWARDS } from "../engine/route_table.ts";

export const MAX_BODY_BYTES = 1 << 20;
const MAX_TARGETS = 64;
const MAX_NAME = 200;
const MAX_ADDRESS = 2_000;

export type Fields = Partial<Record<string, unknown>>;

export function parseJson(text: string, what: string): unknown {
  try {
    return JSON.parse(text);
  } catch (error) {
    // The parser's own message quotes the text, which may hold a secret.
    const place = /line \d+ column \d+/.exec(String(error))?.[0];
    throw new UsageError(`${what} is not valid JSON${place ? `, at ${place}` : ""}`);
  }
}

/** With `known`, any other key is refused. Without, case is ignored, as toxiproxy ignores it. */
export function fieldsOf(value: unknown, what: string, known?: readonly string[]): Fields {
  if (typeof value !== "object" || value === null || Array.isArray(value)) {
    throw new UsageError(`${what} must be a JSON object`);
  }
  const entries = Object.entries(value).filter(([, each]) => each !== null);
  if (!known) return Object.fromEntries(entries.map(([key, each]) => [key.toLowerCase(), each]));
  const stray = entries.find(([key]) => !known.includes(key))?.[0].slice(0, 64);
  if (stray === undefined) return Object.fromEntries(entries);
  const hint = didYouMean(stray, known) || `; it takes ${known.join(", ")}`;
  throw new UsageError(`${what} has an unknown field '${stray}'${hint}`);
}

export function listOf(value: unknown, what: string, most: number): unknown[] {
  if (!Array.isArray(value)) throw new UsageError(`${what} must be a JSON array`);
  if (value.length > most) throw new UsageError(`${what} has more than the limit of ${most} items`);
  return value;
}

export function textOf(value: unknown, field: string, most = MAX_ADDRESS): string {
  if (value === undefined || value === "") throw new UsageError(`missing required field: ${field}`);
  if (typeof value !== "string") throw new UsageError(`${field} must be a string`);
  if (value.length > most) throw new UsageError(`${field} is longer than ${most} characters`);
  return value;
}

export function switchOf(value: unknown, field: string): boolean | undefined {
  if (value === undefined || typeof value === "boolean") return value;
  throw new UsageError(`${field} must be true or false`);
}

/** A name must survive a URL's path and a terminal. */
export function nameOf(value: unknown): string {
  const name = textOf(value, "name", MAX_NAME);
  if (/^\.\.?$/.test(name) || printable(name) !== name || !name.isWellFormed()) {
    throw new UsageError("a name cannot be . or .., or hold a control character");
  }
  return name;
}

/** A bare port may be a number. */
export function addressOf(value: unknown, field: string): string {
  return textOf(typeof value === "number" ? String(value) : value, field);
}

export function targetsOf(value: unknown): string[] {
  if (!Array.isArray(value)) return [addressOf(value, "target")];
  if (value.length === 0) throw new UsageError("missing required field: target");
  return listOf(value, "target", MAX_TARGETS).map((each) => addressOf(each, "target"));
}

/** `"delay=1s"`, or `{"name": "slow", "fault": "delay=1s"}`. */
/** It takes a fault as the API shows it, so that one that was read can be sent back. */
export function faultSpecOf(value: unknown): FaultSpec {
  const { name, fault } = typeof value === "string"
    ? { name: undefined, fault: value }
    : fieldsOf(value, "a fault", ["name", "fault", "strikes", "warning"]);
  return {
    name: name === undefined ? undefined : nameOf(name),
    fault: parseFault(textOf(fault, "fault"), "fault"),
  };
}

export function forwardSpecOf(value: unknown): ForwardSpec {
  const fields = fieldsOf(value, "a forward", ["name", "listen", "target", "enabled", "faults"]);
  return {
    name: nameOf(fields.name),
    listen: addressOf(fields.listen, "listen"),
    targets: targetsOf(fields.target),
    enabled: switchOf(fields.enabled, "enabled") ?? true,
    faults: listOf(fields.faults ?? [], "faults", MAX_FAULTS).map(faultSpecOf),
  };
}

export function forwardSpecsOf(
  value: unknown,
  what: string,
  read: (item: unknown) => ForwardSpec,
): ForwardSpec[] {
  return listOf(value, what, MAX_FORWARDS)
    .map((item, at) => within(`item ${at + 1}`, () => read(item)));
}
