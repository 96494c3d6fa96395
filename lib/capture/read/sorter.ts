// Sorts segments and datagrams into conversations.
import { Failure } from "../../base/errors.ts";
import type { Conversation, Side, StepTaker } from "../conversation.ts";
import { ACK, FIN, type Leg, RST, SYN } from "../numbers.ts";
import { portOf, type Segment } from "./segment.ts";
import { TcpStream } from "./tcp_stream.ts";

const MAX_CONVERSATIONS = 500_000;
/** For segments that wait for an earlier one, over all connections. */
const MAX_HELD_BYTES = 32 << 20;
/** How many closed connections are remembered, to know their stragglers by. */
const MAX_CLOSED = 4_096;
const FIRST_UNPRIVILEGED_PORT = 1_024;
const FIRST_EPHEMERAL_PORT = 32_768;

const keyOf = ({ from, to }: Segment): string => from < to ? from + to : to + from;

const sideOf = ({ client }: Conversation, { from }: Segment): Side =>
  from === client ? "client" : "server";

/** With no handshake to go by, the first to speak is the client unless the ports say otherwise. */
function isFromServer({ from, to, flags }: Segment, protocol: "TCP" | "UDP"): boolean {
  if (flags & SYN) return (flags & ACK) !== 0;
  const straddles = (port: number) => portOf(from) < port && portOf(to) >= port;
  return straddles(FIRST_UNPRIVILEGED_PORT) ||
    (protocol === "TCP" && straddles(FIRST_EPHEMERAL_PORT));
}

export class Sorter {
  readonly conversations: Conversation[] = [];
  readonly #udp = new Map<string, Conversation>();
  readonly #tcp = new Map<string, TcpStream>();
  /** A ring, in which each newly closed connection takes the place of the oldest. */
  readonly #closed: [key: string, stream: TcpStream][] = [];
  #closedCount = 0;
  /** The streams that hold early segments, the longest waiting first. */
  readonly #holding = new Set<TcpStream>();
  #heldBytes = 0;

  /** Conversations after the first `wanted` are passed over, and cost no memory. */
  constructor(readonly take: StepTaker, readonly wanted: number) {}

  addDatagram(datagram: Segment, leg: Leg | undefined): void {
    const { time, bytes, length } = datagram;
    const key = keyOf(datagram);
    let conversation = this.#udp.get(key);
    if (!conversation) {
      if (this.conversations.length === this.wanted) return;
      this.#udp.set(key, conversation = this.#begin("UDP", datagram, leg));
    }
    const from = sideOf(conversation, datagram);
    const sent = conversation.sent[from];
    conversation.end = Math.max(conversation.end, time);
    sent.bytes += length;
    sent.chunks++;
    if (bytes.length < length) {
      conversation.flaw ??=
        `a datagram from the ${from} is cut off after ${bytes.length} of its ${length} bytes`;
    }
    if (!conversation.flaw) this.take(conversation, { from, kind: "data", time, bytes });
  }

  addSegment(segment: Segment, leg: Leg | undefined): void {
    const { flags, length, time } = segment;
    const key = keyOf(segment);
    let stream = this.#tcp.get(key);
    const opens = (flags & (SYN | ACK | RST)) === SYN;
    if (stream && opens && !stream.isOpenedBy(sideOf(stream.conversation, segment), segment)) {
      this.#finish(key, stream);
      stream = undefined;
    }
    if (!stream) {
      if (flags & RST || (length === 0 && !(flags & (SYN | FIN)))) return;
      if (this.conversations.length === this.wanted) return;
      this.#tcp.set(key, stream = new TcpStream(this.#begin("TCP", segment, leg), this.take));
    }
    const { conversation, isOver, heldBytes } = stream;
    conversation.end = Math.max(conversation.end, time);
    stream.add(sideOf(conversation, segment), segment);
    this.#account(stream, heldBytes);
    if (!isOver && stream.isOver) this.#retire(key, stream);
    while (this.#heldBytes > MAX_HELD_BYTES) this.#makeRoom();
  }

  finish(): void {
    for (const [key, stream] of this.#tcp) this.#finish(key, stream);
  }

  #begin(protocol: "TCP" | "UDP", first: Segment, leg: Leg | undefined): Conversation {
    if (this.conversations.length === MAX_CONVERSATIONS) {
      throw new Failure(
        `it holds more than ${MAX_CONVERSATIONS} conversations; filter it with tcpdump or tshark, ` +
          "or pick from the first of them with --stream",
      );
    }
    const { from, to, time } = first;
    const [client, server] = !leg && isFromServer(first, protocol) ? [to, from] : [from, to];
    const conversation: Conversation = {
      number: this.conversations.length,
      protocol,
      client,
      server,
      leg,
      start: time,
      end: time,
      sent: { client: { bytes: 0, chunks: 0 }, server: { bytes: 0, chunks: 0 } },
      startsMidway: false,
      hasEnd: false,
    };
    this.conversations.push(conversation);
    return conversation;
  }

  #account(stream: TcpStream, heldBefore: number): void {
    if (stream.heldBytes === heldBefore) return;
    this.#heldBytes += stream.heldBytes - heldBefore;
    if (stream.heldBytes > 0) this.#holding.add(stream);
    else this.#holding.delete(stream);
  }

  #makeRoom(): void {
    const stream = this.#holding.values().next().value!;
    const { heldBytes } = stream;
    stream.makeRoom();
    this.#account(stream, heldBytes);
  }

  #retire(key: string, stream: TcpStream): void {
    const place = this.#closedCount++ % MAX_CLOSED;
    if (place < this.#closed.length) this.#finish(...this.#closed[place]);
    this.#closed[place] = [key, stream];
  }

  #finish(key: string, stream: TcpStream): void {
    if (this.#tcp.get(key) !== stream) return;
    this.#tcp.delete(key);
    const { heldBytes } = stream;
    stream.finish();
    this.#account(stream, heldBytes);
  }
}
