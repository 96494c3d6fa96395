import { readTextFile } from "../base/text.ts";
import {
  fieldsOf,
  type ForwardSpec,
  forwardSpecOf,
  forwardSpecsOf,
  parseJson,
  within,
} from "./input.ts";
import { proxySpecOf } from "./toxics.ts";

/** The forwards in a file that holds `{"forwards": [...]}`, or toxiproxy's array. */
export function readConfig(path: string): ForwardSpec[] {
  const text = readTextFile(path, "--config");
  return within(`bad --config ${path}`, () => {
    const config = parseJson(text, "it");
    if (Array.isArray(config)) return forwardSpecsOf(config, "it", proxySpecOf);
    return forwardSpecsOf(fieldsOf(config, "it", ["forwards"]).forwards, "forwards", forwardSpecOf);
  });
}
