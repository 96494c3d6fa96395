import type { EntryView } from "../../api/views.ts";
import { bytes, clock, duration, plural } from "../format.ts";
import { moveByArrows } from "../rows.ts";

interface Props {
  readonly entries: readonly EntryView[];
  readonly chosen?: number;
  choose(id: number): void;
}

function markOf({ resentFrom, direction, protocol }: EntryView): string {
  if (resentFrom) return "↻ ";
  if (protocol !== "WebSocket" && protocol !== "other") return "";
  return direction === "up" ? "↑ " : "↓ ";
}

export function Entries({ entries, chosen, choose }: Props) {
  const stop = entries.find(({ id }) => id === chosen) ?? entries[0];
  return (
    <ul class="entries" onKeyDown={moveByArrows}>
      {entries.map((entry) => (
        <li key={entry.id}>
          <button
            type="button"
            aria-current={entry.id === chosen}
            tabIndex={entry === stop ? 0 : -1}
            onClick={() => choose(entry.id)}
          >
            <span class="quiet time">{clock(entry.time)}</span>
            <span class="grow title">{markOf(entry)}{entry.title}</span>
            <span class={entry.failed ? "outcome bad" : "outcome"}>
              {entry.messages ? plural(entry.messages, "message") : entry.outcome}
            </span>
            <span class="quiet figure size">{entry.size !== undefined && bytes(entry.size)}</span>
            <span class="quiet figure">
              {entry.milliseconds !== undefined && duration(entry.milliseconds)}
            </span>
          </button>
        </li>
      ))}
    </ul>
  );
}
