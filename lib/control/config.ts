import { causeOf, UsageError, within } from "../base/errors.ts";
import type { Reporter } from "../base/reporter.ts";
import { readTextFile } from "../base/text.ts";
import type { ForwardSpec, RouteTable } from "../engine/route_table.ts";
import { fieldsOf, forwardSpecOf, forwardSpecsOf, parseJson } from "./input.ts";
import { proxySpecOf } from "./toxics.ts";

/** The forwards in a file that holds `{"forwards": [...]}`, or toxiproxy's array. */
export function readConfig(path: string, reporter: Reporter): ForwardSpec[] {
  const text = readTextFile(path, "--config");
  return within(`bad --config ${path}`, () => {
    const config = parseJson(text, "it");
    if (Array.isArray(config)) {
      const specs = forwardSpecsOf(config, "it", proxySpecOf);
      const withToxics = specs.filter((_, at) => config[at].toxics?.length > 0);
      if (withToxics.length > 0) reporter.warn(toxicsAreIgnored(withToxics));
      return specs;
    }
    if (Object.hasOwn(fieldsOf(config, "it"), "proxies")) {
      throw new UsageError('write the array of proxies alone, without {"proxies": ...} around it');
    }
    return forwardSpecsOf(fieldsOf(config, "it", ["forwards"]).forwards, "forwards", forwardSpecOf);
  });
}

function toxicsAreIgnored(specs: readonly ForwardSpec[]): string {
  const native =
    '{"forwards": [{"name": ..., "listen": ..., "target": ..., "faults": ["down:delay=100ms"]}]}';
  return `the toxics of ${specs.map(({ name }) => name).join(", ")} are ignored, as toxiproxy ` +
    `ignores them in a config; to start with faults, write it as ${native}`;
}

/** As toxiproxy does: it opens the forwards up to the first that fails, and only reports the error. */
export async function openConfigLeniently(path: string, routes: RouteTable): Promise<void> {
  try {
    for (const spec of readConfig(path, routes.reporter)) await routes.populate([spec]);
  } catch (error) {
    routes.reporter.error(causeOf(error));
  }
}
