import type { Reporter } from "../base/reporter.ts";
import { formatBytes, formatDuration } from "../base/text.ts";
import type { Router, Totals } from "../router/router.ts";

export type Rates = Record<`${keyof Totals}PerSecond` | "connections", number>;

const amount = (bytes: number) => Deno.stderr.isTerminal() ? formatBytes(bytes) : `${bytes} B`;

export function reportRates(reporter: Reporter, rates: Rates, totals: Totals): void {
  const message = `In ${amount(rates.bytesInPerSecond)}/s (${rates.chunksInPerSecond} chunks/s), ` +
    `out ${amount(rates.bytesOutPerSecond)}/s (${rates.chunksOutPerSecond} chunks/s), ` +
    `connections ${rates.connections}`;
  reporter.result("stats", message, { ...rates, ...totals });
}

export function reportTotals(reporter: Reporter, totals: Totals, elapsed: number): void {
  const { bytesIn, bytesOut, chunksIn, chunksOut } = totals;
  const message = `Total in ${amount(bytesIn)} (${chunksIn} chunks), ` +
    `out ${amount(bytesOut)} (${chunksOut} chunks), in ${formatDuration(elapsed)}`;
  reporter.result("totals", message, { ...totals, seconds: Math.round(elapsed) / 1000 });
}

/** Reports rates every `period` ms. The result stops that, and may report the totals. */
export function startStats(
  router: Router,
  period: number,
  reporter: Reporter,
): (showsTotals: boolean) => void {
  const started = performance.now();
  let last = { ...router.totals, time: started };

  const timer = setInterval(() => {
    const now = { ...router.totals, time: performance.now() };
    const rate = (key: keyof typeof now) =>
      Math.round((now[key] - last[key]) * 1000 / (now.time - last.time));
    const rates = {
      bytesInPerSecond: rate("bytesIn"),
      bytesOutPerSecond: rate("bytesOut"),
      chunksInPerSecond: rate("chunksIn"),
      chunksOutPerSecond: rate("chunksOut"),
      connections: router.peers.size,
    };
    last = now;
    reportRates(reporter, rates, router.totals);
  }, period);

  return (showsTotals) => {
    clearInterval(timer);
    if (showsTotals) reportTotals(reporter, router.totals, performance.now() - started);
  };
}
