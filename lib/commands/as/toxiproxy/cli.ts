import { UsageError } from "../../../base/errors.ts";
import { TOXIPROXY_VERSION } from "../../../control/toxics.ts";
import type { Arguments } from "../getopt.ts";
import { type Translate, unsupported } from "../translation.ts";
import { goFlags } from "./go_flags.ts";

const TOOL = "toxiproxy-cli";

const HELP = `Usage: ${TOOL} [--host URL] COMMAND
  list
  inspect PROXY
  create -l LISTEN -u UPSTREAM PROXY
  toggle PROXY
  delete PROXY
  toxic add -t TYPE [-n NAME] [-a KEY=VALUE]... [--toxicity X] [--upstream|--downstream] PROXY
  toxic update -n NAME [-a KEY=VALUE]... [--toxicity X] PROXY
  toxic remove -n NAME PROXY
`;

interface Subcommand {
  /** With its short forms. */
  readonly names: string;
  readonly options?: readonly string[];
  /** What follows `netrex fault`, without the proxy. */
  words(given: Arguments): string[];
}

function required(given: Arguments, name: string): string {
  const value = given.get(name);
  if (value) return value;
  throw new UsageError(`${TOOL} needs --${name} here`);
}

function settings(given: Arguments): string[] {
  const toxicity = given.get("toxicity");
  return [...given.all("attribute"), ...toxicity ? [`chance=${toxicity}`] : []];
}

const NAME = "toxicName n =";
const SETTINGS = ["toxicity tox =", "attribute a ="];

const COMMANDS: readonly Subcommand[] = [
  { names: "list l li ls", words: () => ["list"] },
  { names: "inspect i ins", words: () => ["list"] },
  {
    names: "create c new",
    options: ["listen l =", "upstream u ="],
    words: (given) => ["create", required(given, "listen"), required(given, "upstream")],
  },
  { names: "toggle tog", words: () => ["toggle"] },
  { names: "delete d", words: () => ["delete"] },
];

const TOXIC_COMMANDS: readonly Subcommand[] = [
  {
    names: "add a",
    options: [NAME, ...SETTINGS, "type t =", "upstream u", "downstream d"],
    words(given) {
      if (given.has("upstream") && given.has("downstream")) {
        throw new UsageError(`${TOOL} takes only one of --upstream and --downstream`);
      }
      const type = `${given.has("upstream") ? "up" : "down"}:${required(given, "type")}`;
      return [
        "add",
        [type, ...settings(given)].join(),
        ...given.renamed({}, { toxicName: "--name" }),
      ];
    },
  },
  {
    names: "update u",
    options: [NAME, ...SETTINGS],
    words: (given) => ["change", required(given, "toxicName"), settings(given).join()],
  },
  {
    names: "remove r delete d",
    options: [NAME],
    words: (given) => ["remove", required(given, "toxicName")],
  },
];

function controlOf(url: string): string {
  if (/^https:/i.test(url)) {
    throw unsupported(TOOL, "https:// host", "the control port is plain HTTP");
  }
  const address = url.trim().replace(/^http:\/\/|\/+$/gi, "");
  return /:\d+$|^unix:/.test(address) ? address : `${address}:80`;
}

export const translate: Translate = (args) => {
  const global = goFlags(TOOL, ["host h =", "help", "version v"], args, true);
  if (global.has("version")) return { print: `${TOOL} version ${TOXIPROXY_VERSION}\n` };
  const isToxic = ["toxic", "t"].includes(global.operands[0]);
  const [word, ...rest] = global.operands.slice(Number(isToxic));
  if (global.has("help") || word === undefined || /^(h|help|--help)$/.test(word)) {
    return { print: HELP };
  }
  const command = (isToxic ? TOXIC_COMMANDS : COMMANDS)
    .find(({ names }) => names.split(" ").includes(word));
  if (!command) throw new UsageError(`${TOOL} has no command '${word}'; see its --help`);
  const given = goFlags(TOOL, [...command.options ?? [], "help"], rest);
  if (given.has("help")) return { print: HELP };
  const [proxy] = given.operands;
  const isList = command === COMMANDS[0];
  if (!isList && !proxy) throw new UsageError(`${TOOL} ${word} needs the name of a proxy`);
  const url = global.get("host") ?? (Deno.env.get("TOXIPROXY_URL") || "localhost:8474");
  return {
    args: [
      ...["fault", ...command.words(given), ...isList ? [] : ["--forward", proxy]],
      ...["--toxiproxy", "--control", controlOf(url)],
    ],
  };
};
