// wait-for-it is `check --wait`. Its script reads arguments by hand, so this does too.
import { printable, withoutPasswords } from "../../base/text.ts";
import { isForEver } from "./common.ts";
import type { Answer, Translate } from "./translation.ts";

const DEFAULT_SECONDS = "15";
/** As timeout(1) has it. */
const TIMED_OUT = "124";

type Setting = "host" | "port" | "timeout";
const SHORT: Record<string, Setting> = { "-h": "host", "-p": "port", "-t": "timeout" };

const usage = (name: string) =>
  `Usage:
    ${name} HOST:PORT [-s] [-q] [-t SECONDS] [-- COMMAND ARGS]
    -h HOST, --host=HOST           The host, in place of HOST:PORT
    -p PORT, --port=PORT           The port, in place of HOST:PORT
    -s, --strict                   Run COMMAND only if the port opened
    -q, --quiet                    Print no status lines
    -t SECONDS, --timeout=SECONDS  Give up after this long; 0 is never (default: 15)
This is netrex; "netrex as --show ${name} ..." prints its own command line.
`;

/** A URL is a common slip, on which the script can only wait out its time. */
function splitTarget(word: string): [host: string, port: string] {
  const authority = word.trim().replace(/^\w+:\/\/(.*@)?|(?<=\d)\/.*$/gs, "");
  const [, bracketed, plain, port = ""] = /^(?:\[(.*)\]|([^:]*))(?::([^:]*))?/s.exec(authority)!;
  return [bracketed ?? plain, port];
}

export const translate: Translate = (args, name) => {
  const settings: Partial<Record<Setting, string>> = {};
  let [quiet, strict, command] = [false, false, [] as string[]];
  const refuse = (why?: string): Answer => ({
    print: (why && !quiet ? `${printable(withoutPasswords(why))}\n` : "") + usage(name),
    status: 1,
  });
  const words = [...args];
  for (let word; (word = words.shift()) !== undefined;) {
    const [, long, value] = /^--(host|port|timeout)=(.*)$/s.exec(word) ?? [];
    if (long) settings[long as Setting] = value;
    else if (word.includes(":")) [settings.host, settings.port] = splitTarget(word);
    else if (Object.hasOwn(SHORT, word)) settings[SHORT[word]] = words.shift();
    else if (word === "-q" || word === "--quiet") quiet = true;
    else if (word === "-s" || word === "--strict") strict = true;
    else if (word === "--") command = words.splice(0);
    else return refuse(word === "--help" ? undefined : `Unknown argument: ${word}`);
  }
  const { host, port } = settings;
  if (!host || !port) return refuse("Error: you need to provide a host and port to test.");
  const timeout = settings.timeout?.trim() || DEFAULT_SECONDS;
  const runs = Boolean(command[0]);
  return {
    args: [
      ...["check", `${host.includes(":") ? `[${host}]` : host}:${port}`],
      ...["--wait", /^(0+|-\d+)$/.test(timeout) || isForEver(timeout) ? "forever" : timeout],
      ...["--fail-status", TIMED_OUT, "--dialect", name],
      ...(quiet ? ["--quiet"] : []),
      ...(runs && !strict ? ["--run-anyway"] : []),
      ...(runs ? ["--", ...command] : []),
    ],
  };
};
