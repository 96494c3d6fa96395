// An inspector that is fed bytes directly.
import { Inspector } from "../../lib/control/inspect/inspector.ts";

export const CLIENT = { id: 1, framing: "stream", local: { host: "" }, remote: { host: "" } };

export const latin1 = (text) => Uint8Array.from(text, (each) => each.charCodeAt(0));

export const post = (body, headers = "") =>
  `POST / HTTP/1.1\r\n${headers}Content-Length: ${body.length}\r\n\r\n${body}`;

export const newInspector = () => new Inspector({}, { showsSecrets: false, keeps: true });

/** Each turn is a direction and what was sent. The target then closes. Gives the entries in full. */
export function inspect(...turns) {
  const inspector = newInspector();
  const watcher = inspector.watch(CLIENT);
  for (const [direction, data] of turns) {
    watcher.see(direction, typeof data === "string" ? latin1(data) : data);
  }
  watcher.see("up");
  watcher.end({ why: "the target closed it", by: "target", failed: false });
  const details = (entries) =>
    [...entries?.values() ?? []].map((entry) => ({
      ...inspector.viewer.detail(entry),
      inside: details(entry.messages),
    }));
  const seen = details(inspector.entries);
  inspector.close();
  return seen;
}
