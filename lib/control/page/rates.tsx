// How fast each forward has been carrying data over the last minute.
import { useMemo, useRef } from "preact/hooks";
import type { ForwardView } from "../api/views.ts";
import { PERIOD_MS } from "./api.ts";
import { bytes } from "./format.ts";

const GRAPH_MS = 60_000;
const [WIDTH, HEIGHT] = [600, 100];

export interface Rate {
  readonly time: number;
  readonly up: number;
  readonly down: number;
}

interface History {
  readonly time: number;
  readonly forward: ForwardView;
  readonly rates: readonly Rate[];
}

function extended(last: History | undefined, forward: ForwardView, time: number): History {
  if (!last) return { time, forward, rates: [] };
  if (time - last.time < PERIOD_MS / 2) return last;
  const rate = (key: "bytesUp" | "bytesDown") =>
    Math.max(forward[key] - last.forward[key], 0) * 1000 / (time - last.time);
  const recent = last.rates.filter((each) => time - each.time < GRAPH_MS);
  const rates = [...recent, { time, up: rate("bytesUp"), down: rate("bytesDown") }];
  return { time, forward, rates };
}

/** By the forward's id. There are none while netrex is not answering. */
export function useRates(forwards: readonly ForwardView[], isLive: boolean) {
  const histories = useRef(new Map<string, History>());
  return useMemo(() => {
    const [old, time] = [histories.current, performance.now()];
    histories.current = new Map(
      (isLive ? forwards : []).map((each) => [each.id, extended(old.get(each.id), each, time)]),
    );
    return new Map([...histories.current].map(([id, { rates }]) => [id, rates]));
  }, [forwards, isLive]);
}

const WAYS = [["up", "Up, to the target"], ["down", "Down, to the client"]] as const;

export function Graph({ rates, forward }: { rates: readonly Rate[]; forward: ForwardView }) {
  const peak = Math.max(1000, ...rates.flatMap(({ up, down }) => [up, down]));
  const latest = rates.at(-1);
  const pointsOf = (way: "up" | "down") =>
    rates.map((rate) => [
      WIDTH - (latest!.time - rate.time) / GRAPH_MS * WIDTH,
      HEIGHT - 1 - rate[way] / peak * (HEIGHT - 2),
    ]).join(" ");
  return (
    <div id="graph">
      <div class="legend">
        {WAYS.map(([way, meaning]) => (
          <p key={way} class={way}>
            {meaning}: <b id={`rate-${way}`}>{latest ? `${bytes(latest[way])}/s` : "–"}</b>,{" "}
            {bytes(way === "up" ? forward.bytesUp : forward.bytesDown)} in all
          </p>
        ))}
        <p class="quiet">The last minute, up to {bytes(peak)}/s</p>
      </div>
      <svg
        viewBox={`0 0 ${WIDTH} ${HEIGHT}`}
        preserveAspectRatio="none"
        role="img"
        aria-label="Rates over the last minute"
      >
        <path class="grid" d={`M0 1H${WIDTH}M0 ${HEIGHT - 1}H${WIDTH}`} />
        {WAYS.map(([way]) => (
          <polyline key={way} id={`line-${way}`} class={way} points={pointsOf(way)} />
        ))}
      </svg>
    </div>
  );
}
