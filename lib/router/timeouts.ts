// How long a peer may be silent before the router closes it.
import { FIRST_REPLY_MS, GRACE_MS } from "../base/time.ts";
import type { Ending, Peer } from "./peer.ts";
import type { Policy } from "./policy.ts";

/** What the local input can still do. */
export type InputState =
  /** There is none. */
  | "unused"
  /** Someone is typing, for whom nobody should be kept waiting. */
  | "terminal"
  /** A pipe, file or generator that may have more. */
  | "open"
  /** The same, while another client is waiting for its turn at it. */
  | "awaited"
  /** A child that answers what it hears. */
  | "answering"
  /** That child has been told that nothing more will come. */
  | "concluding"
  /** It was a pipe, file, generator or child, and has ended. */
  | "ended";

/** What the user asked of endings. Times are in ms. */
export interface EndingRules {
  /** `-w` */
  readonly silence?: number;
  /** `-q`; `Infinity` always waits for the input. */
  readonly quit?: number;
  /** Whether the end of input leaves the write side open. */
  readonly noShutdown?: boolean;
  /** Whether a datagram client stays on after its input, as a multicast member does. */
  readonly keepsListening?: boolean;
  /** `--stall` */
  readonly stall?: number;
}

export interface Patience {
  readonly limit: number;
  readonly ending: Ending;
  /** Whether the limit also runs while the peer is failing to read. */
  readonly strict?: boolean;
  /** Why reaching it is a failure. */
  readonly complaint?: string;
}

const REPLACEMENT_MS = 250;
const DATAGRAM_IDLE_MS = 60_000;
const HALF_CLOSED_MS = 300_000;
/** Short, because it may be a server that gave up on a spare channel, which must be made anew. */
const ENDED_UNPAIRED_MS = 30_000;

const done = (limit: number): Patience => ({ limit, ending: "done" });

/** For a peer that has ended and that nobody will tell when the answer is complete. */
const replyWait = (peer: Peer): Patience => done(peer.sent > 0 ? GRACE_MS : FIRST_REPLY_MS);

/** The limits that apply to a network peer as things stand. The first to run out counts. */
export function patienceFor(
  peer: Peer,
  policy: Policy,
  input: InputState,
  rules: EndingRules,
): Patience[] {
  const limits: Patience[] = [];
  const usual = (limit: number) => {
    if (rules.silence === undefined) limits.push({ limit, ending: "expired", strict: true });
  };
  if (rules.silence !== undefined) {
    limits.push({ limit: rules.silence, ending: "limit", strict: true });
  }
  if (peer.isDatagram && peer.place.kind === "inbound") usual(DATAGRAM_IDLE_MS);
  const { partner } = peer;
  const routed = partner || policy.pairs || policy.broadcasts;
  if (policy.pairs && !partner && peer.exhausted) usual(ENDED_UNPAIRED_MS);
  else if (routed && (peer.exhausted || partner?.ended)) usual(HALF_CLOSED_MS);

  const special = partner
    ? whenPaired(peer, partner, policy, rules)
    : routed
    ? whenUnpaired(peer, policy)
    : whenTalkingToInput(peer, input, rules);
  return special ? [...limits, special] : limits;
}

function whenPaired(
  peer: Peer,
  partner: Peer,
  policy: Policy,
  rules: EndingRules,
): Patience | undefined {
  if (peer.isDatagram && partner.isLocal && partner.ended) return done(0);
  if (!peer.ended) return undefined;
  if (policy.lingers) {
    return policy.matcher?.hasMatchFor(partner) ? done(REPLACEMENT_MS) : replyWait(peer);
  }
  // Datagrams carry no half-close. A client may be waiting for an answer; a target has finished.
  if (!partner.isDatagram) return undefined;
  if (peer.place.kind === "outbound") return done(0);
  return rules.silence === undefined ? replyWait(peer) : undefined;
}

function whenUnpaired(peer: Peer, policy: Policy): Patience | undefined {
  if (!peer.ended) return undefined;
  // Nothing of it is held, or it would not have ended.
  if (policy.pairs) return done(0);
  // In a hub, one that never spoke is there to listen.
  return peer.received > 0 ? done(GRACE_MS) : undefined;
}

function whenTalkingToInput(
  peer: Peer,
  input: InputState,
  { silence, quit, keepsListening }: EndingRules,
): Patience | undefined {
  if (!peer.ended) {
    // With no input to count from, `-q` counts silence, so that it cannot cut a transfer short.
    if (input === "unused" && quit !== undefined && quit !== Infinity) {
      return { limit: quit, ending: "limit" };
    }
    const decided = keepsListening || silence !== undefined || quit !== undefined;
    const isDatagramClient = peer.isDatagram && peer.place.kind === "outbound";
    return input === "ended" && isDatagramClient && !decided ? done(GRACE_MS) : undefined;
  }
  if (input === "answering") return replyWait(peer);
  if (input === "concluding") return undefined;
  if (input !== "open" && input !== "awaited") return done(0);
  if (quit === Infinity) return undefined;
  if (peer.received > 0 || input === "awaited") return done(GRACE_MS);
  if (peer.sent > 0 || peer.writes > 0) return undefined;
  return { ...done(GRACE_MS), complaint: "closed by the peer before anything was exchanged" };
}
