import type { RouteTable } from "../../engine/route_table.ts";
import type { ControlSettings } from "../settings.ts";
import { integer } from "../../cli/values.ts";
import { Rejection } from "../../engine/rejection.ts";
import type { Route } from "../../engine/route.ts";

export interface Call {
  readonly routes: RouteTable;
  readonly settings: ControlSettings;
  readonly headers: Headers;
  /** What stood at each `*` of the path. */
  readonly names: readonly string[];
  readonly query: URLSearchParams;
  /** The body as JSON, whatever its Content-Type. Unless there is an `ifEmpty`, it must have one. */
  body(ifEmpty?: unknown): unknown;
}

/** Throws a `UsageError` for bad input, before it has changed anything. */
export type Handler = (call: Call) => Promise<Response> | Response;

/** By path, and then by method. */
export type Paths = Readonly<Record<string, Readonly<Record<string, Handler>>>>;

export const json = (value: unknown, status = 200) => Response.json(value, { status });

export const noContent = () => new Response(null, { status: 204 });

export function found<T>(thing: T | undefined, complaint: string): T {
  if (thing === undefined) throw new Rejection(404, complaint);
  return thing;
}

export function countIn({ query }: Call, name: string): number | undefined {
  const text = query.get(name);
  return text === null ? undefined : integer(1, Number.MAX_SAFE_INTEGER)(text, name);
}

const ids = new WeakMap<Route, string>();

export const idOf = (route: Route): string =>
  ids.get(route) ?? ids.set(route, crypto.randomUUID()).get(route)!;

/** With `?id=`, a namesake of the forward that the caller saw will not do. */
export function forwardIn({ routes, names: [name], query }: Call): Route {
  const route = found(routes.byName.get(name), `there is no forward '${name}'`);
  if (!query.has("id") || query.get("id") === idOf(route)) return route;
  throw new Rejection(412, `${name} was replaced meanwhile, so nothing was done`);
}

/** With `?was=`, a change is made only to what the caller saw. */
export function refuseIfChanged({ query }: Call, what: string, now: string): void {
  if (!query.has("was") || query.get("was") === now) return;
  throw new Rejection(412, `${what} was changed meanwhile to ${now}, so nothing was done`);
}
