// What may be put between the router and a network peer.
import type { Stage } from "../../base/stage.ts";
import { sleep } from "../../base/time.ts";

const [IAC, WILL, WONT, DONT] = [255, 251, 252, 254];
const LF = 10;

/** Declines every option that a telnet server offers or asks for. The bytes are passed on too. */
export const telnet: Stage = (inbound, outbound) => {
  let pending: number[] = [];
  async function write(chunk: Uint8Array): Promise<void> {
    const answer: number[] = [];
    for (const byte of chunk) {
      if (pending.length === 2) {
        if (pending[1] === WILL || pending[1] === WONT) answer.push(IAC, DONT, byte);
        else answer.push(IAC, WONT, byte);
        pending = [];
      } else if (pending.length === 1) pending = byte >= WILL && byte !== IAC ? [IAC, byte] : [];
      else if (byte === IAC) pending = [IAC];
    }
    if (answer.length > 0) await outbound.pass(Uint8Array.from(answer));
    await inbound.pass(chunk);
  }
  return { inbound: { write }, outbound: {} };
};

/** Waits before each line that is sent. */
export const paced = (pause: number): Stage => (_, flow) => {
  let atLineStart = true;
  async function write(chunk: Uint8Array): Promise<void> {
    for (let rest = chunk; rest.length > 0;) {
      const line = rest.subarray(0, rest.indexOf(LF) + 1 || rest.length);
      if (atLineStart) await sleep(pause, flow.signal);
      await flow.pass(line);
      [atLineStart, rest] = [line.at(-1) === LF, rest.subarray(line.length)];
    }
  }
  return { outbound: { write } };
};

/** Ends what a peer sends after this many reads. */
export const endingAfter = (reads: number): Stage => (flow) => {
  let left = reads;
  async function write(chunk: Uint8Array): Promise<void> {
    await flow.pass(chunk);
    if (--left === 0) flow.end();
  }
  return { inbound: { write } };
};
