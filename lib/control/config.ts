import { readTextFile } from "../base/text.ts";
import { fieldsOf, forwardSpecOf, forwardSpecsOf, parseJson } from "./input.ts";
import { proxySpecOf } from "./toxics.ts";
import { within } from "../base/errors.ts";
import type { ForwardSpec } from "../engine/route_table.ts";

/** The forwards in a file that holds `{"forwards": [...]}`, or toxiproxy's array. */
export function readConfig(path: string): ForwardSpec[] {
  const text = readTextFile(path, "--config");
  return within(`bad --config ${path}`, () => {
    const config = parseJson(text, "it");
    if (Array.isArray(config)) return forwardSpecsOf(config, "it", proxySpecOf);
    return forwardSpecsOf(fieldsOf(config, "it", ["forwards"]).forwards, "forwards", forwardSpecOf);
  });
}
