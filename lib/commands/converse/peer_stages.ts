// What may be put between the router and a network peer.
import { ignore } from "../../base/errors.ts";
import { sleep } from "../../base/time.ts";
import type { Filter } from "../../local/halves.ts";

const [IAC, WILL, WONT, DONT] = [255, 251, 252, 254];
const LF = 10;

/** Declines every option that a telnet server offers or asks for. The bytes are passed on too. */
export const telnet: Filter = (inner) => {
  let pending: number[] = [];
  return {
    async read() {
      const chunk = await inner.read();
      const answer: number[] = [];
      for (const byte of chunk ?? []) {
        if (pending.length === 2) {
          if (pending[1] === WILL || pending[1] === WONT) answer.push(IAC, DONT, byte);
          else answer.push(IAC, WONT, byte);
          pending = [];
        } else if (pending.length === 1) pending = byte >= WILL && byte !== IAC ? [IAC, byte] : [];
        else if (byte === IAC) pending = [IAC];
      }
      if (answer.length > 0) await inner.write(Uint8Array.from(answer)).catch(ignore);
      return chunk;
    },
  };
};

/** Waits before each line that is sent. */
export const paced = (pause: number): Filter => (inner, over) => {
  const closed = new AbortController();
  over.then(() => closed.abort());
  let atLineStart = true;
  return {
    async write(chunk) {
      for (let rest = chunk; rest.length > 0;) {
        const line = rest.subarray(0, rest.indexOf(LF) + 1 || rest.length);
        if (atLineStart) await sleep(pause, closed.signal);
        await inner.write(line);
        [atLineStart, rest] = [line.at(-1) === LF, rest.subarray(line.length)];
      }
    },
  };
};

/** Ends what a peer sends after this many reads. */
export const endingAfter = (reads: number): Filter => (inner) => {
  let left = reads;
  return { read: () => left-- > 0 ? inner.read() : Promise.resolve(null) };
};
