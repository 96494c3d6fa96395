// `netrex replay FILE`: the conversations as a table, or as JSON lines.
import { jsonLine } from "../../base/text.ts";
import type { Conversation } from "../../capture/conversation.ts";
import { formatEnd } from "../../capture/read/segment.ts";

const HEADINGS = ["STREAM", "PROTO", "CLIENT", "SERVER", "START", "SECONDS", "UP", "DOWN", "NOTES"];
const IS_NUMBER = [true, false, false, false, true, true, true, true, false];

const seconds = (milliseconds: number) => (milliseconds / 1000).toFixed(3);

function notesOn({ protocol, leg, startsMidway, hasEnd, resetBy, flaw }: Conversation): string[] {
  return [
    leg,
    startsMidway && "starts mid-connection",
    protocol === "TCP" && !hasEnd && "end not captured",
    resetBy && `reset by the ${resetBy}`,
    flaw,
  ].filter((note) => typeof note === "string");
}

function cellsOf(conversation: Conversation, origin: number): string[] {
  const { number, protocol, client, server, start, end, sent } = conversation;
  return [
    ...[`${number}`, protocol, formatEnd(client), formatEnd(server)],
    ...[seconds(start - origin), seconds(end - start)],
    ...[`${sent.client.bytes}`, `${sent.server.bytes}`, notesOn(conversation).join(", ")],
  ];
}

/** Times count from `origin`. Each row is made twice, so that the table is never in memory. */
export function* tableLines(
  conversations: readonly Conversation[],
  origin: number,
): Generator<string> {
  const widths = HEADINGS.map(({ length }) => length);
  for (const conversation of conversations) {
    cellsOf(conversation, origin).forEach((cell, at) => {
      widths[at] = Math.max(widths[at], cell.length);
    });
  }
  const line = (cells: string[]) =>
    cells.map((cell, at) => IS_NUMBER[at] ? cell.padStart(widths[at]) : cell.padEnd(widths[at]))
      .join("  ").trimEnd() + "\n";
  yield line(HEADINGS);
  for (const conversation of conversations) yield line(cellsOf(conversation, origin));
}

export function* jsonLines(conversations: readonly Conversation[]): Generator<string> {
  for (const conversation of conversations) {
    const { number, protocol, client, server, start, end, sent, flaw } = conversation;
    yield jsonLine({
      stream: number,
      protocol,
      client: formatEnd(client),
      server: formatEnd(server),
      start: new Date(start),
      seconds: Number(seconds(end - start)),
      bytesUp: sent.client.bytes,
      bytesDown: sent.server.bytes,
      playable: flaw === undefined,
      notes: notesOn(conversation),
    });
  }
}
