import type { RouteTable } from "../../engine/route_table.ts";
import type { ControlSettings } from "../settings.ts";

export interface Call {
  readonly routes: RouteTable;
  readonly settings: ControlSettings;
  readonly headers: Headers;
  /** What stood at each `*` of the path. */
  readonly names: readonly string[];
  /** The body as JSON, whatever its Content-Type. */
  body(): unknown;
}

/** Throws a `UsageError` for bad input, before it has changed anything. */
export type Handler = (call: Call) => Promise<Response> | Response;

/** By path, and then by method. */
export type Paths = Readonly<Record<string, Readonly<Record<string, Handler>>>>;

export const json = (value: unknown, status = 200) => Response.json(value, { status });

export const noContent = () => new Response(null, { status: 204 });
