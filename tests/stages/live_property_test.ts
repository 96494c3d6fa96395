// Faults that lose nothing are added, changed and removed at random while data flows.
import { assertEquals } from "@std/assert";
import { concat } from "@std/bytes/concat";
import { localEndpoint } from "../../lib/base/endpoint.ts";
import { between, seededRandom } from "../../lib/base/random.ts";
import { nextTurn } from "../../lib/base/time.ts";
import { parseFault } from "../../lib/stages/fault.ts";
import { MAX_ORPHANS } from "../../lib/stages/fault_kinds/hang.ts";
import { FaultSet } from "../../lib/stages/faults.ts";
import { controlledForward, DEFAULT } from "../support/control.ts";
import { assertSameBytes, noise } from "../support/data.ts";
import { test } from "../support/scope.ts";

/** Those that last an hour let data through only by being lifted. */
const LOSSLESS = [
  ...["delay=1h", "delay=0ms..3ms", "delay=1ms", "rate=1B/s", "rate=20MB/s", "hang=0B"],
  ...["hang=3KB", "hang=1ms", "hang=0s", "slice=100..900", "slice=700,pause=1h", "close-delay=1h"],
  ...["reset=2KB,wait=1h", "close=1GB", "drop=0", "delay=1h,chance=0.5"],
];

const oneOf = (random, items) => items[between(random, 0, items.length - 1)];

function* pieces(data, random, most) {
  for (let at = 0; at < data.length;) yield data.slice(at, at += between(random, 1, most));
}

async function churn(seed) {
  const random = seededRandom(seed);
  const dawdle = async () => {
    for (let turns = between(random, 0, 3); turns > 0; turns--) {
      await (random() < 0.5 ? nextTurn() : undefined);
    }
  };
  const data = noise(between(random, 0, 30_000), seed);
  const readable = ReadableStream.from(async function* () {
    for (const piece of pieces(data, random, 2_000)) yield await dawdle().then(() => piece);
  }());
  const set = new FaultSet([], seed);
  const [client] = set.injectPair(
    localEndpoint("client", { readable }),
    localEndpoint("target", {}),
  );
  const got = [];
  const reading = (async () => {
    for await (const chunk of client.readable) got.push(await dawdle().then(() => chunk));
  })();
  const placed = [];
  const takeOne = () => placed.splice(between(random, 0, placed.length - 1), 1)[0];
  for (let step = 0; step < 30; step++) {
    await dawdle();
    const [fault, choice] = [parseFault(oneOf(random, LOSSLESS), "fault"), random()];
    if (choice < 0.4 || placed.length === 0) placed.push(set.add(fault));
    else if (choice < 0.65) placed.push(set.add(fault, takeOne()));
    else set.remove(takeOne());
  }
  while (placed.length > 0) set.remove(await dawdle().then(takeOne));
  await reading;
  client.close();
  assertEquals(concat(got).toHex(), data.toHex(), `seed ${seed}`);
}

test("no change of faults loses, repeats or reorders a byte, or holds back the end", async () => {
  const seeds = Deno.env.get("NETREX_SLOW") ? 3_000 : 400;
  // Any more at once could be reset as hung orphans.
  for (let first = 0; first < seeds; first += MAX_ORPHANS) {
    await Promise.all(Array.from({ length: MAX_ORPHANS }, (_, at) => churn(first + at)));
  }
});

test("the same holds both ways over sockets, for changes made at the control port", async (t) => {
  const { open, call } = await controlledForward(t);
  for (const seed of [1, 2, 3]) {
    const random = seededRandom(seed);
    const ends = [...await open(), ...await open()];
    const data = ends.map((_, at) => noise(4e6, seed * 10 + at));
    const got = ends.map((end) => end.readAll());
    let sending = ends.map(() => Promise.resolve());
    const names = [];
    for (let step = 0; step < 40; step++) {
      const part = (at) => data[at].subarray(step * 1e5, (step + 1) * 1e5);
      sending = sending.map((last, at) => last.then(() => ends[at].send(part(at))));
      const fault = oneOf(random, ["", "up:", "down:"]) + oneOf(random, LOSSLESS);
      const [choice, path] = [random(), `${DEFAULT}/faults`];
      if (choice < 0.35 || names.length === 0) {
        names.push((await call("POST", path, { fault })).name);
      } else if (choice < 0.6) await call("PUT", `${path}/${oneOf(random, names)}`, { fault });
      else await call("DELETE", `${path}/${names.shift()}`);
    }
    await call("DELETE", `${DEFAULT}/faults`);
    await Promise.all(sending.map((last, at) => last.then(() => ends[at].end())));
    for (const [at, bytes] of (await Promise.all(got)).entries()) {
      assertSameBytes(bytes, data[at ^ 1]);
    }
  }
});
