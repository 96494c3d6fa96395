import type { Reporter } from "../../base/reporter.ts";
import { formatBytes, formatDuration } from "../../base/text.ts";
import { kindOf, type StandardStream, stdinFileSize } from "../../os/stdio.ts";
import type { Totals } from "../../router/router.ts";

const QUIET_START_MS = 1_000;
const REFRESH_MS = 250;
/** The rate is over this many refreshes. */
const WINDOW = 8;

const isBulk = (stream: StandardStream) => /^(file|pipe|socket)$/.test(kindOf(stream));

/** Shows one line on the terminal while a file or pipe is sent or received. The result ends it. */
export function startProgress(
  totals: Totals,
  uses: { stdin: boolean; stdout: boolean },
  reporter: Reporter,
): () => void {
  const [sending, receiving] = [uses.stdin && isBulk("stdin"), uses.stdout && isBulk("stdout")];
  if (!sending && !receiving) return () => {};
  const size = sending ? stdinFileSize() : undefined;
  const history: { time: number; sent: number; received: number }[] = [];
  let started: number | undefined;

  const timer = setInterval(() => {
    const now = {
      time: performance.now(),
      sent: sending ? totals.bytesOut : 0,
      received: receiving ? totals.bytesIn : 0,
    };
    if (history.push(now) > WINDOW) history.shift();
    if (now.sent + now.received > 0) started ??= now.time;
    const moving = now.sent + now.received > history[0].sent + history[0].received;
    if (!moving || now.time - started! < QUIET_START_MS) return reporter.live(undefined);
    const parts = (["sent", "received"] as const).filter((way) => now[way] > 0).map((way) => {
      const rate = (now[way] - history[0][way]) * 1000 / (now.time - history[0].time);
      const text = `${formatBytes(now[way])} ${way}, ${formatBytes(rate)}/s`;
      if (way === "received" || !size || now.sent > size || rate === 0) return text;
      const left = formatDuration(Math.ceil((size - now.sent) / rate) * 1000);
      return `${text}, ${Math.floor(now.sent / size * 100)}%, ${left} left`;
    });
    reporter.live(parts.join("; "));
  }, REFRESH_MS);

  return () => {
    clearInterval(timer);
    reporter.live(undefined);
  };
}
