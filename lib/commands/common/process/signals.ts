import { ignore } from "../../../base/errors.ts";
import { WINDOWS } from "../../../os/platform.ts";
import { ignoresSignal, mayLimitFileSize } from "../../../os/process.ts";

const NUMBERS = { SIGHUP: 1, SIGINT: 2, SIGQUIT: 3, SIGTERM: 15, SIGBREAK: 21 } as const;

export type StopSignal = keyof typeof NUMBERS;

export function exitStatusFor(signal: StopSignal): number {
  return 128 + NUMBERS[signal];
}

let ignoresHangups: boolean | undefined;

/** Deno makes an ignored SIGHUP fatal again as soon as any signal has a listener, unless it has one. */
function keepIgnoringHangups(): boolean {
  if (ignoresHangups !== undefined) return ignoresHangups;
  ignoresHangups = ignoresSignal(NUMBERS.SIGHUP);
  if (ignoresHangups) Deno.addSignalListener("SIGHUP", ignore);
  return ignoresHangups;
}

/** Makes a write past `ulimit -f` fail as on a full disk, where it would end the process in silence. */
export function surviveFileSizeLimit(): void {
  if (!mayLimitFileSize()) return;
  keepIgnoringHangups();
  // A listener, because children would inherit an ignored signal.
  Deno.addSignalListener("SIGXFSZ", ignore);
}

/** Takes over the signals that would end the process. SIGHUP and SIGQUIT stay ignored if they were. */
export function onStopSignals(handle: (signal: StopSignal) => void): void {
  const signals: StopSignal[] = WINDOWS ? ["SIGINT", "SIGBREAK"] : ["SIGINT", "SIGTERM"];
  if (!WINDOWS && !ignoresSignal(NUMBERS.SIGQUIT)) signals.push("SIGQUIT");
  if (!WINDOWS && !keepIgnoringHangups()) signals.push("SIGHUP");
  for (const signal of signals) Deno.addSignalListener(signal, () => handle(signal));
}
