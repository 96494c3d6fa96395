// toxiproxy's proxies and toxics, translated into forwards and faults.
import { UsageError } from "../base/errors.ts";
import type { Handler } from "../base/stage.ts";
import { type Fault, parseFault } from "../stages/fault.ts";
import { blackhole } from "../stages/fault_kinds/blackhole.ts";
import { holdUntilLifted } from "../stages/fault_kinds/held.ts";
import type { Behaviour } from "../stages/fault_kinds/kind.ts";
import { type Fields, fieldsOf, nameOf, switchOf, textOf } from "./input.ts";
import { type ForwardSpec } from "../engine/route_table.ts";

/** The release whose API this is. Clients read it to choose between POST and PATCH. */
export const TOXIPROXY_VERSION = "2.12.0";

export interface Toxic {
  readonly name: string;
  readonly type: string;
  readonly stream: "upstream" | "downstream";
  readonly toxicity: number;
  readonly attributes: Readonly<Record<string, number>>;
}

type Row = readonly [attributes: string[], fault: (...values: number[]) => string];

const HARMLESS = "drop=0";
const range = (middle: number, spread: number, least: number, unit: string) =>
  spread === 0
    ? `${middle}${unit}`
    : `${Math.max(middle - spread, least)}${unit}..${middle + spread}${unit}`;

const TYPES: Readonly<Record<string, Row>> = {
  latency: [["latency", "jitter"], (time, jitter) => `delay=${range(time, jitter, 0, "ms")}`],
  bandwidth: [["rate"], (rate) => rate === 0 ? "hang=0B" : `rate=${rate}KB/s`],
  slicer: [
    ["average_size", "size_variation", "delay"],
    (size, spread, pause) =>
      size === 0 ? HARMLESS : `slice=${range(size, spread, 1, "")},pause=${pause / 1000}ms`,
  ],
  timeout: [["timeout"], (time) => time === 0 ? "blackhole" : `blackhole=${time}ms`],
  reset_peer: [["timeout"], (time) => `reset=0B,wait=${time}ms`],
  limit_data: [["bytes"], (bytes) => `close=${bytes}B`],
  slow_close: [["delay"], (time) => `close-delay=${time}ms`],
  noop: [[], () => HARMLESS],
};

/** Suites write a huge time for "never", and a timer holds 24 days. */
const MAX_MS = 1e9;

/** Where a toxic behaves unlike the fault that it is shown as. */
function quirkOf(type: string, value: number): Behaviour | undefined {
  if (type === "timeout" && value > 0) return blackhole(value, true);
  if (type !== "bandwidth" || value > 0) return undefined;
  // Unlike `hang`, it never gives up, and it lets an end through if no data is ahead of it.
  return {
    start(flow, state) {
      let holding: Handler | undefined;
      return {
        write(chunk) {
          state.strike();
          return (holding ??= holdUntilLifted(flow)).write!(chunk);
        },
        end: () => holding?.end?.(),
      };
    },
  };
}

export function faultOf(toxic: Toxic): Fault {
  const { type, stream, toxicity, attributes } = toxic;
  const [names, write] = TYPES[type];
  const values = names.map((name) =>
    Math.min(attributes[name], name === "bytes" ? Number.MAX_SAFE_INTEGER : MAX_MS)
  );
  const chance = toxicity < 1 ? `,chance=${Number(toxicity.toFixed(6))}` : "";
  const text = `${stream.replace("stream", "")}:${write(...values)}${chance}`;
  const fault = { ...parseFault(text, "a toxic"), ...quirkOf(type, values[0]), isTranslated: true };
  origins.set(fault, toxic);
  return fault;
}

const origins = new WeakMap<Fault, Toxic>();

/** What a fault was made from, if it came by toxiproxy's API. */
export const toxicBehind = (fault: Fault): Toxic | undefined => origins.get(fault);

/** Has toxiproxy's API list this very fault as that toxic. */
export function listAsToxic(fault: Fault, toxic: Toxic): void {
  origins.set(fault, toxic);
}

export const attributeNamesOf = (type: string): readonly string[] => TYPES[type][0];

/** The toxic with the toxicity and the attributes that `fields` gives. */
export function updatedToxic(toxic: Toxic, fields: Fields): Toxic {
  const { toxicity = toxic.toxicity } = fields;
  if (typeof toxicity !== "number" || !(toxicity >= 0 && toxicity <= 1)) {
    throw new UsageError("bad request body: toxicity must be a number from 0 to 1");
  }
  const given = fieldsOf(fields.attributes ?? {}, "bad request body: attributes");
  const attributes = TYPES[toxic.type][0].map((name) => {
    const value = given[name] ?? toxic.attributes[name] ?? 0;
    if (typeof value === "number" && Number.isInteger(value) && value >= 0) return [name, value];
    throw new UsageError(`bad request body: ${name} must be a whole number of 0 or more`);
  });
  return { ...toxic, toxicity, attributes: Object.fromEntries(attributes) };
}

export function toxicOf(fields: Fields): Toxic {
  const { type } = fields;
  if (typeof type !== "string" || !Object.hasOwn(TYPES, type)) {
    throw new UsageError("invalid toxic type");
  }
  const stream = textOf(fields.stream || "downstream", "stream").toLowerCase();
  if (stream !== "upstream" && stream !== "downstream") {
    throw new UsageError("stream was invalid, can be either upstream or downstream");
  }
  const name = nameOf(fields.name || `${type}_${stream}`);
  return updatedToxic({ name, type, stream, toxicity: 1, attributes: {} }, fields);
}

/** For Go, a listener with no host or with `[::]` takes both families. */
export function listenOf(value: unknown): string {
  return textOf(value || "127.0.0.1:0", "listen").trim().replace(/^(\[::\])?:(?=\w+$)/, "*:");
}

export function upstreamOf(value: unknown): string {
  return textOf(value, "upstream").trim().replace(/^:(?=\w+$)/, "localhost:");
}

export function proxySpecOf(value: unknown): ForwardSpec {
  const fields = fieldsOf(value, "bad request body: a proxy");
  return {
    name: nameOf(fields.name),
    listen: listenOf(fields.listen),
    targets: [upstreamOf(fields.upstream)],
    enabled: switchOf(fields.enabled, "enabled") ?? true,
    faults: [],
    picksNewPort: true,
  };
}
