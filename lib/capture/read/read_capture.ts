// From the bytes of a capture file to its conversations.
import { Failure, ignore } from "../../base/errors.ts";
import type { Conversation, StepTaker } from "../conversation.ts";
import { readFrames, type Source } from "./file_reader.ts";
import { Fragments } from "./fragments.ts";
import type { Frame } from "./frames.ts";
import { type IpPacket, parseIpPacket } from "./ip_packet.ts";
import { LINKS } from "./links.ts";
import { TCP, UDP } from "../numbers.ts";
import { parseSegment } from "./segment.ts";
import { Sorter } from "./sorter.ts";

export interface Capture {
  readonly conversations: readonly Conversation[];
  /** What could not be read and belongs to no one conversation, each as a clause about the file. */
  readonly warnings: readonly string[];
}

const READABLE_LINKS = "netrex reads Ethernet, Linux cooked, loopback and raw IP";

const packets = (count: number) => `${count} ${count === 1 ? "packet" : "packets"}`;

/** Keeps the first `wanted` conversations. */
export async function readCapture(
  source: Source,
  take: StepTaker = ignore,
  wanted = Infinity,
): Promise<Capture> {
  const sorter = new Sorter(take, wanted);
  const unknownLinks = new Map<number, number>();
  let unreadable = 0;
  let current!: Frame;

  function sort(packet: IpPacket): void {
    const segment = parseSegment(packet, current.time);
    if (!segment) unreadable++;
    else if (packet.protocol === TCP) sorter.addSegment(segment, current.leg);
    else sorter.addDatagram(segment, current.leg);
  }
  const fragments = new Fragments(sort);

  const isWhole = await readFrames(source, (frame) => {
    const { linkType, bytes, length, time } = current = frame;
    const unwrap = LINKS.get(linkType);
    if (!unwrap) return void unknownLinks.set(linkType, (unknownLinks.get(linkType) ?? 0) + 1);
    const at = unwrap(bytes);
    if (at === undefined) return;
    const packet = parseIpPacket(bytes.subarray(at), Math.max(length, bytes.length) - at);
    if (!packet) unreadable++;
    else if (packet.protocol !== TCP && packet.protocol !== UDP) return;
    else if (packet.fragment) fragments.add(packet, time);
    else sort(packet);
  });
  fragments.finish();
  sorter.finish();

  const { conversations } = sorter;
  const warnings = [...unknownLinks].map(([type, count]) =>
    `it has ${packets(count)} of unknown link type ${type} (${READABLE_LINKS})`
  );
  if (unreadable > 0) {
    warnings.push(`it has ${packets(unreadable)} with headers that are cut off or malformed`);
  }
  if (conversations.length === 0 && warnings.length > 0) throw new Failure(warnings[0]);
  if (!isWhole) warnings.push("it is cut off in the middle of a packet, and is read up to there");
  return { conversations, warnings };
}
