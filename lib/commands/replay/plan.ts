// The plan for `netrex replay`. Its address is read before the file, and the rest after it.
import { Failure, UsageError } from "../../base/errors.ts";
import type { Reporter } from "../../base/reporter.ts";
import type { Conversation } from "../../capture/conversation.ts";
import type { Flags } from "../../cli/flags.ts";
import { badValue, duration, integer, nonZero, type ValueParser } from "../../cli/values.ts";
import type { Address } from "../../net/address/address.ts";
import { type Transport, TRANSPORTS } from "../../net/transports.ts";
import { defaultTransport, readListens, readTargets } from "../common/endpoints.ts";
import { planNet } from "../common/net_plan.ts";
import { type Carrying, planCarrying } from "../common/runtime_plan.ts";
import type { ReplayPlan, Venue } from "../../engine/replay/replay.ts";

const DEFAULT_TIMEOUT_MS = 10_000;
const MISSING_FILE = "replay needs a capture file, as in: netrex replay FILE -l 8080";
const LISTING_FLAGS = ["--stream", "--json", "-v", "--quiet"];

export interface ReplayRequest {
  readonly path: string;
  /** The numbers given to `--stream`. */
  readonly streams: readonly number[];
  /** Nothing if the conversations are only to be listed. */
  readonly plan?: (all: readonly Conversation[]) => Omit<ReplayPlan, "spool"> & Carrying;
}

const speedFactor: ValueParser<number> = (text, flag) => {
  const word = text.trim().toLowerCase();
  const factor = word === "max" ? Infinity : Number(/^([\d.]+)x?$/.exec(word)?.[1]);
  if (factor > 0) return factor;
  throw badValue(text, flag, "write a factor above zero, such as 2 or 0.5, or max");
};

/** Throws unless the operands are a file, and a listener's or a target's address if any. */
export function readOperands(given: Flags): void {
  const [path, ...words] = given.positionals;
  if (path === undefined) throw new UsageError(MISSING_FILE);
  readVenue(given.where(() => true, words), defaultTransport(given));
}

export function planReplay(given: Flags, reporter: Reporter): ReplayRequest {
  const [path, ...words] = given.positionals;
  if (path === undefined) throw new UsageError(MISSING_FILE);
  const flags = given.where(() => true, words);
  const streams = flags.all("--stream", integer(0, Number.MAX_SAFE_INTEGER));
  if (words.length === 0 && !flags.has("-l", "-L")) {
    const others = flags.given.map(({ option }) => option.names[0])
      .filter((name) => !LISTING_FLAGS.includes(name));
    flags.refuse(others, "has no effect on a list; add -l LISTEN or a TARGET to play");
    return { path, streams };
  }

  flags.atMostOne("-l", "-L");
  const transport = defaultTransport(flags);
  const { venue, address } = readVenue(flags, transport);
  const matches = flags.has("--match");
  if (matches) {
    if ("target" in venue) flags.refuse(["--match"], "plays the server, so it needs -l or -L");
    if (TRANSPORTS[address.transport].framing !== "stream") {
      flags.refuse(["--match"], "is for HTTP, which needs a byte stream to listen on");
    }
    flags.refuse(["-w"], "has no effect with --match, which waits for no particular request");
  }
  const settings = {
    speed: flags.get("--speed", speedFactor) ?? 1,
    verify: flags.has("--verify"),
    timeout: flags.get("-w", nonZero(duration)) ?? DEFAULT_TIMEOUT_MS,
    // The router cannot tell a recorded pause from a silent peer, so its limits are off.
    ...planCarrying(flags, reporter, { rules: { silence: Infinity } }),
  };
  const plan = (all: readonly Conversation[]) => {
    const wanted = streams.length > 0 ? pick(all, streams) : all.filter(hasPayload);
    // An address that names no transport follows a capture that holds nothing but UDP.
    const onlyUdp = !matches && wanted.length > 0 &&
      wanted.every(({ protocol }) => protocol === "UDP");
    const { venue, address, tookSource } = readVenue(
      flags,
      onlyUdp ? DATAGRAM_FORMS[transport] ?? transport : transport,
    );
    const [listens, targets] = "listen" in venue ? [[address], []] : [[], [venue.target]];
    const net = planNet(flags, { listens, targets, tookSource }, reporter);
    const conversations = streams.length > 0 ? wanted : suitedTo(address, wanted, path);
    refuseFlawed(conversations, path);
    return { ...settings, venue, net, conversations };
  };
  return { path, streams, plan };
}

const DATAGRAM_FORMS: Partial<Record<Transport, Transport>> = { tcp: "udp", unix: "unixgram" };

function readVenue(
  flags: Flags,
  transport: Transport,
): { venue: Venue; address: Address; tookSource: boolean } {
  const { listens: [listen], words, tookSource } = readListens(flags, transport);
  if (listen) {
    if (words.length > 0) {
      throw new UsageError(`replay plays one side: give a listener or '${words[0]}', not both`);
    }
    const { address, keep } = listen;
    return { venue: { listen: address, keep }, address, tookSource };
  }
  const [target, ...others] = readTargets(flags, words, transport);
  if (!target) throw new UsageError("replay needs -l LISTEN or a TARGET to play");
  if (others.length > 0 || target.copies > 1) {
    throw new UsageError("replay takes one target, and connects once for each conversation");
  }
  return { venue: { target }, address: target.address, tookSource };
}

export function pick(all: readonly Conversation[], streams: readonly number[]): Conversation[] {
  return streams.map((number) => {
    if (number < all.length) return all[number];
    const range = all.length === 0
      ? "none"
      : all.length === 1
      ? "only 0"
      : `0 to ${all.length - 1}`;
    throw new UsageError(`--stream ${number} names no conversation: the capture has ${range}`);
  });
}

function hasPayload({ sent: { client, server } }: Conversation): boolean {
  return client.bytes + client.chunks + server.bytes + server.chunks > 0;
}

function suitedTo(address: Address, all: readonly Conversation[], path: string): Conversation[] {
  const protocol = TRANSPORTS[address.transport].framing === "datagram" ? "UDP" : "TCP";
  const suited = all.filter((each) => each.protocol === protocol);
  if (suited.length === 0) {
    const hint = all.length > 0 ? "; to play another kind here, pick it with --stream" : "";
    throw new Failure(`cannot replay ${path}: it has no ${protocol} conversation with data${hint}`);
  }
  // A forwarder records each exchange twice: with its client, and with its target.
  const hasInbound = suited.some(({ leg }) => leg === "inbound");
  return hasInbound ? suited.filter(({ leg }) => leg !== "outbound") : suited;
}

function refuseFlawed(conversations: readonly Conversation[], path: string): void {
  const flawed = conversations.find(({ flaw }) => flaw);
  if (!flawed) return;
  const hint = conversations.some(({ flaw }) => !flaw) ? "; pick whole ones with --stream" : "";
  throw new Failure(
    `cannot replay conversation ${flawed.number} of ${path}: ${flawed.flaw}${hint}`,
  );
}
