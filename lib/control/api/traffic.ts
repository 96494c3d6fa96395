// The API of the inspector. What does the work is loaded only once a forward is inspected.
import { Rejection } from "../../engine/rejection.ts";
import type { Route } from "../../engine/route.ts";
import { refuseForeignHost } from "../guard.ts";
import { fieldsOf, textOf } from "../input.ts";
import type { Entry } from "../inspect/entry.ts";
import type { Inspector } from "../inspect/inspector.ts";
import type { ControlSettings } from "../settings.ts";
import {
  type Call,
  countIn,
  forwardIn,
  found,
  json,
  type Paths,
  refuseIfChanged,
} from "./handler.ts";
import type { Draft, EntryDetail } from "./views.ts";

const inspectorOf = (route: Route) => route.connections.observer as Inspector | undefined;

export const isInspected = (route: Route) => inspectorOf(route)?.keeps === true;

/** The lines of `--inspect` go on while nothing is kept. */
export async function setInspected(route: Route, keeps: boolean, settings: ControlSettings) {
  const inspector = inspectorOf(route);
  if (inspector?.settings.reporter) inspector.keeps = keeps;
  else if (!keeps) route.connections.observer = undefined;
  else if (!inspector) {
    const { Inspector } = await import("../inspect/inspector.ts");
    route.connections.observer = new Inspector(route, { ...settings, keeps });
  }
}

/** A page can hide that it is a browser, so without a token only our own names may see payload. */
function inspectorIn(call: Call): Inspector {
  refuseForeignHost(call.headers, call.settings);
  const route = forwardIn(call);
  if (!isInspected(route)) throw new Rejection(404, `${route.name} is not being inspected`);
  return inspectorOf(route)!;
}

function entryIn(call: Call, id = Number(call.names[1])): [Inspector, Entry] {
  const inspector = inspectorIn(call);
  return [inspector, found(inspector.find(id), "that traffic is no longer kept")];
}

function changesIn({ body }: Call): Partial<Draft> {
  const fields = fieldsOf(body({}), "a resend", ["method", "path", "headers", "body"]);
  return Object.fromEntries(
    Object.entries(fields).map((
      [key, text],
    ) => [key, text === "" ? "" : textOf(text, key, Infinity)]),
  );
}

/** The type keeps a browser from ever running it. */
const download = (part: "request" | "reply") => ({
  GET(call: Call) {
    const [{ viewer }, entry] = entryIn(call);
    const { bytes } = viewer.body(entry, entry.side ? entry.parts[0] : entry.exchange[part]);
    if (!entry.side && !entry.head) throw new Rejection(404, "that entry has no body");
    return new Response(new Uint8Array(bytes), {
      headers: { "content-type": "application/octet-stream", "content-disposition": "attachment" },
    });
  },
});

export const TRAFFIC_PATHS: Paths = {
  "/api/forwards/*/traffic": {
    async GET(call) {
      const [inspector, parent] = [inspectorIn(call), countIn(call, "parent")];
      const entries = parent ? entryIn(call, parent)[1].messages : inspector.entries;
      return json(
        await inspector.search.among(entries?.values() ?? [], {
          search: call.query.get("search") ?? undefined,
          only: call.query.get("only") ?? undefined,
          limit: countIn(call, "limit"),
          until: countIn(call, "until"),
        }),
      );
    },
  },
  "/api/forwards/*/traffic/*": {
    GET(call) {
      const [inspector, entry] = entryIn(call);
      entry.spare();
      const detail = inspector.viewer.detail(entry, countIn(call, "most"));
      return json({ ...detail, allowsResend: inspector.allowsResend(entry) } satisfies EntryDetail);
    },
  },
  "/api/forwards/*/traffic/*/summary": {
    GET(call) {
      const [{ viewer }, entry] = entryIn(call);
      return json(viewer.summary(entry));
    },
  },
  "/api/forwards/*/traffic/*/request": download("request"),
  "/api/forwards/*/traffic/*/response": download("reply"),
  "/api/forwards/*/traffic/*/draft": {
    async GET(call) {
      const [{ viewer }, entry] = entryIn(call);
      return json((await import("../inspect/resend.ts")).draftOf(entry, viewer));
    },
  },
  "/api/forwards/*/traffic/*/curl": {
    async GET(call) {
      const [{ viewer, route }, entry] = entryIn(call);
      const { curlCommand } = await import("../inspect/resend.ts");
      return json({ command: curlCommand(entry, viewer, route.ends.target.addresses[0] ?? "") });
    },
  },
  "/api/forwards/*/traffic/*/resend": {
    POST(call) {
      const [inspector, entry] = entryIn(call);
      // Entries are numbered afresh each time Inspect is switched on.
      refuseIfChanged(call, "the time of that entry", entry.time.toISOString());
      return json(inspector.viewer.summary(inspector.resend(entry, changesIn(call))), 202);
    },
  },
};
