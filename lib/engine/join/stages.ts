// What the options of one side do to its data and its ending.
import { piecesOf, recycle } from "../../base/chunk.ts";
import { type Stage, untilStopped } from "../../base/stage.ts";
import { after, GRACE_MS } from "../../base/time.ts";

const [CR, LF] = [13, 10];

/** Drops every CR that a side sends, and puts one before every LF that it is sent. */
export const crlf: Stage = (inbound, outbound) => ({
  inbound: {
    write(chunk) {
      const kept = chunk.filter((byte) => byte !== CR);
      recycle(chunk);
      if (kept.length > 0) return inbound.pass(kept);
    },
  },
  outbound: {
    write(chunk) {
      const output = new Uint8Array(chunk.length * 2);
      let length = 0;
      for (const byte of chunk) {
        if (byte === LF) output[length++] = CR;
        output[length++] = byte;
      }
      recycle(chunk);
      return outbound.pass(output.subarray(0, length));
    },
  },
});

export const noShutdown: Stage = (_, outbound) => ({ outbound: { end: () => outbound.mute() } });

/** Holds back a side's end until it is closed, or a read or a write fails. */
export const ignoreEnd: Stage = (inbound, outbound) => ({
  inbound: {
    end: () =>
      inbound.isBroken ? undefined : new Promise((resolve) => {
        inbound.onStop(resolve);
        outbound.onStop(() => outbound.isBroken && resolve());
      }),
  },
  outbound: {},
});

export const endingAt = (byte: number): Stage => (flow) => ({
  inbound: {
    async write(chunk) {
      const at = chunk.indexOf(byte);
      if (at < 0) return await flow.pass(chunk);
      if (at > 0) await flow.pass(chunk.subarray(0, at));
      flow.end();
    },
  },
});

export const endingAfterBytes = (total: number): Stage => (flow) => {
  let left = total;
  async function write(chunk: Uint8Array): Promise<void> {
    const kept = chunk.length > left ? chunk.subarray(0, left) : chunk;
    left -= kept.length;
    await flow.pass(kept);
    if (left === 0) flow.end();
  }
  return { inbound: { write } };
};

export const endingAtEmpty: Stage = (flow) => ({
  inbound: { write: (chunk) => chunk.length > 0 ? flow.pass(chunk) : flow.end() },
});

export const endingWithEmpty: Stage = (_, flow) => ({
  outbound: { end: () => flow.isStopped ? undefined : flow.pass(new Uint8Array()) },
});

/** `store` borrows each chunk. A copy that fails is a failure of the connection. */
export const copying = (store: (chunk: Uint8Array) => Promise<void>): Stage => (flow) => ({
  inbound: {
    write: (chunk) => store(chunk).then(() => flow.pass(chunk), (error) => flow.reset(error)),
  },
});

export const inPiecesOf = (size: number): Stage => (flow) => ({
  inbound: {
    async write(chunk) {
      for (const piece of piecesOf(chunk, size)) await flow.pass(piece);
    },
  },
});

/**
 * Discards what a side sends, and ends once all that it was sent is written. If it `awaitsPeer`, the
 * peer then gets a moment to close, or to reset because it could not store the data.
 */
export const writtenOnly = (awaitsPeer: boolean): Stage => (inbound, outbound) => {
  let hasPeerEnded = false;
  outbound.onStop(() => {
    if (!awaitsPeer || hasPeerEnded || outbound.isBroken) inbound.end();
    else inbound.onStop(after(GRACE_MS, () => inbound.end()));
  });
  function end(): Promise<void> | undefined {
    hasPeerEnded = true;
    return inbound.isBroken || outbound.isStopped ? undefined : untilStopped(inbound);
  }
  return { inbound: { write: recycle, end }, outbound: {} };
};
