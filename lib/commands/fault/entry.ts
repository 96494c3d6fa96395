// `netrex fault`: the client of a control port.
import { causeOf, codeOf, failedTo, Failure, UsageError } from "../../base/errors.ts";
import { encode, jsonLine, printable } from "../../base/text.ts";
import { writeAll } from "../../base/wire.ts";
import type { Flags } from "../../cli/flags.ts";
import { didYouMean } from "../../cli/suggest.ts";
import type { Address } from "../../net/address/address.ts";
import { LOOPBACK_HOST } from "../../net/address/resolve.ts";
import { Network } from "../../net/network.ts";
import { openOutput } from "../../os/stdio.ts";
import type { Command } from "../common/command.ts";
import { controlAddress, controlToken } from "../common/control_plan.ts";
import { planNet } from "../common/net_plan.ts";
import { ControlClient } from "./client.ts";
import { ACTIONS as NATIVE } from "./native.ts";
import { ACTIONS as TOXIPROXY } from "./toxiproxy.ts";
import { type Verb, VERBS } from "./verbs.ts";

const ADDRESS_VARIABLE = "NETREX_CONTROL";

function readVerb(flags: Flags): [Verb, string[]] {
  const [word, ...words] = flags.positionals;
  if (!Object.hasOwn(VERBS, word)) {
    const verbs = Object.keys(VERBS);
    const start = word === undefined ? "fault needs a verb" : `fault has no verb '${word}'`;
    throw new UsageError(`${start}: it takes ${verbs.join(", ")}${didYouMean(word ?? "", verbs)}`);
  }
  const verb = word as Verb;
  const [synopsis, fewest, most] = VERBS[verb];
  if (words.length < fewest || words.length > most) {
    throw new UsageError(
      `fault ${verb} takes ${synopsis || "no word; name a forward with --forward"}`,
    );
  }
  if (verb !== "add" || words.length > 1) flags.refuse(["--name"], "goes with adding one fault");
  if (verb !== "clear") flags.refuse(["--all"], "goes with fault clear");
  flags.atMostOne("--all", "--forward");
  if (verb === "create" && !flags.has("--forward")) {
    throw new UsageError("fault create needs a name: add --forward NAME");
  }
  return [verb, words];
}

function readAddress(flags: Flags): Address {
  const inherited = Deno.env.get(ADDRESS_VARIABLE)?.trim();
  const address = flags.get("--control", controlAddress) ??
    (inherited ? controlAddress(inherited, ADDRESS_VARIABLE) : undefined);
  if (!address) throw new UsageError(`fault needs --control ADDR, or ${ADDRESS_VARIABLE}`);
  // The address that the server was given will do, even if it stands for all of this host's.
  return /^\*?$/.test(address.host) ? { ...address, host: LOOPBACK_HOST } : address;
}

export const run: Command = async (flags, reporter) => {
  const [verb, words] = readVerb(flags);
  const address = readAddress(flags);
  const net = planNet(flags, { listens: [], targets: [{ address, copies: 1 }] }, reporter);
  const client = new ControlClient(address, new Network(net), controlToken(flags));
  const order = {
    client,
    words,
    forward: flags.text("--forward"),
    name: flags.text("--name"),
    all: flags.has("--all"),
    warn: (message: string) => reporter.warn(message),
  };
  const { value, lines } = flags.has("--toxiproxy")
    // That client has one status for every failure.
    ? await TOXIPROXY[verb](order).catch((error) => Promise.reject(new Failure(causeOf(error))))
    : await NATIVE[verb](order);
  const text = flags.has("--json")
    ? jsonLine(value)
    : lines.map((cells) => `${cells.map(printable).join("\t")}\n`).join("");
  await writeAll(openOutput("stdout"), encode(text)).catch((error) => {
    if (codeOf(error) !== "EPIPE") throw failedTo("write to stdout", error);
  });
  return 0;
};
