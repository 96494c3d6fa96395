// Every kind of fault, one to a row.
import { BLACKHOLE } from "./blackhole.ts";
import { CLOSE } from "./close.ts";
import { CLOSE_DELAY } from "./close_delay.ts";
import { CONNECT_DELAY } from "./connect_delay.ts";
import { DELAY } from "./delay.ts";
import { DROP } from "./drop.ts";
import { DUP } from "./dup.ts";
import { HANG } from "./hang.ts";
import type { FaultKind } from "./kind.ts";
import { RATE } from "./rate.ts";
import { REFUSE } from "./refuse.ts";
import { RESET } from "./reset.ts";
import { SLICE } from "./slice.ts";
import { STATUS } from "./status.ts";

export const FAULT_KINDS: Readonly<Record<string, FaultKind>> = {
  "delay": DELAY,
  "drop": DROP,
  "dup": DUP,
  "rate": RATE,
  "slice": SLICE,
  "reset": RESET,
  "close": CLOSE,
  "hang": HANG,
  "blackhole": BLACKHOLE,
  "close-delay": CLOSE_DELAY,
  "connect-delay": CONNECT_DELAY,
  "refuse": REFUSE,
  "status": STATUS,
};
