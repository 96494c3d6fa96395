// The router alone, with scripted peers whose reads and writes take random turns.
import { assertEquals } from "@std/assert";
import { concat } from "@std/bytes/concat";
import { copyOf } from "../../lib/base/chunk.ts";
import { localEndpoint } from "../../lib/base/endpoint.ts";
import { Failure } from "../../lib/base/errors.ts";
import { between, seededRandom } from "../../lib/base/random.ts";
import { nextTurn } from "../../lib/base/time.ts";
import { wireEndpoint } from "../../lib/base/wire.ts";
import { channels, FORWARD, HUB } from "../../lib/router/policy.ts";
import { Router } from "../../lib/router/router.ts";
import { crlf } from "../../lib/stages/crlf.ts";
import { gather } from "../../lib/stages/gather.ts";
import { lines } from "../../lib/stages/lines.ts";
import { withStages } from "../../lib/stages/staged.ts";
import { bytesOf, textOf } from "../support/data.ts";

/** Sends pooled chunks whose every byte names it and counts on, so that a reused buffer shows. */
function scripted(name, random, { breaks = false, stall = undefined } = {}) {
  const dawdle = async () => {
    while (random() < 0.3) await nextTurn();
  };
  const sizes = Array.from({ length: between(random, 1, 12) }, () => between(random, 1, 300));
  const script = Uint8Array.from(
    { length: sizes.reduce((a, b) => a + b) },
    (_, at) => name << 5 | at % 31,
  );
  const peer = { script, heard: [], events: [], endpoint: undefined };
  let offset = 0;
  peer.endpoint = localEndpoint(`peer ${name}`, {
    readable: new ReadableStream({
      async pull(controller) {
        await dawdle();
        if (sizes.length > 0) {
          controller.enqueue(copyOf(script.subarray(offset, offset += sizes.shift())));
        } else if (breaks) controller.error(new Error("reset"));
        else controller.close();
      },
    }, { highWaterMark: 0 }),
    writable: new WritableStream({
      async write(chunk) {
        await dawdle();
        await stall;
        assertEquals(peer.events, [], "a write came after the end");
        peer.heard.push(...chunk);
      },
      close: () => void peer.events.push("half-close"),
    }),
    close: () => void peer.events.push("close"),
    reset: () => void peer.events.push("reset"),
  });
  return peer;
}

function property(name, check) {
  Deno.test(name, async () => {
    for (let seed = 0; seed < 150; seed++) {
      await check(seededRandom(seed)).catch((cause) =>
        Promise.reject(new Error(`seed ${seed}`, { cause }))
      );
    }
  });
}

property("channels pair across sides, and carry every byte and then the end", async (random) => {
  const router = new Router(channels(2, 0, false));
  const sides = [0, 1, 0, 1, 0, 1].map((side) => [random(), side]).sort().map(([, side]) => side);
  const peers = sides.map((_, name) => scripted(name, random));
  const done = [];
  for (const [name, { endpoint }] of peers.entries()) {
    done.push(router.add(endpoint, { kind: "inbound", side: sides[name] }).done);
    while (random() < 0.7) await nextTurn();
  }
  await Promise.all(done);
  for (const [name, { heard, events }] of peers.entries()) {
    const partner = heard[0] >> 5;
    assertEquals([sides[partner], peers[partner].heard[0] >> 5], [1 - sides[name], name]);
    assertEquals(heard, [...peers[partner].script]);
    assertEquals(events, ["half-close", "close"]);
  }
  assertEquals(router.peers.size, 0);
});

property("a reset reaches the partner after all that came before it", async (random) => {
  const [breaker, other] = [scripted(0, random, { breaks: true }), scripted(1, random)];
  const pair = new Router(FORWARD).link(breaker.endpoint, other.endpoint);
  await Promise.all(pair.map(({ done }) => done));
  assertEquals(other.heard, [...breaker.script]);
  assertEquals(other.events[0], "reset");
});

property("a reset is passed on though a write took it, and reads just ended", async (random) => {
  const broken = Promise.withResolvers();
  const soonAfter = async () => {
    await broken.promise;
    for (let ticks = between(random, 0, 20); ticks > 0; ticks--) await undefined;
  };
  const other = scripted(1, random);
  const breaker = wireEndpoint({
    ...localEndpoint("breaker", {}),
    read: () => soonAfter().then(() => null),
    write() {
      broken.resolve();
      return soonAfter().then(() => Promise.reject(new Failure("reset", "ECONNRESET")));
    },
    closeWrite: () => Promise.resolve(),
  }, "TCP");
  await Promise.all(new Router(FORWARD).link(breaker, other.endpoint).map(({ done }) => done));
  assertEquals(other.events[0], "reset");
});

property("stalled pairs hold up no other, and lose nothing once they move", async (random) => {
  const router = new Router(FORWARD);
  const { promise: stall, resolve: resume } = Promise.withResolvers();
  const [moving, stalled] = [[], []];
  for (let name = 0; name < 8; name += 2) {
    const stalls = random() < 0.5;
    const ends = [name, name + 1].map((each) => scripted(each, random, stalls ? { stall } : {}));
    const pair = router.link(ends[0].endpoint, ends[1].endpoint);
    (stalls ? stalled : moving).push(
      Promise.all(pair.map(({ done }) => done)).then(() =>
        assertEquals(ends.map(({ heard }) => heard), [[...ends[1].script], [...ends[0].script]])
      ),
    );
    while (random() < 0.5) await nextTurn();
  }
  await Promise.all(moving);
  resume();
  await Promise.all(stalled);
});

property(
  "in a hub each peer hears all of every other, in order, and none of itself",
  async (random) => {
    const router = new Router(HUB);
    const peers = Array.from(
      { length: between(random, 2, 6) },
      (_, name) => scripted(name, random),
    );
    const members = peers.map(({ endpoint }) => router.add(endpoint, { kind: "inbound" }));
    while (!members.every(({ ended }) => ended)) await nextTurn();
    await Promise.all(members.map((member) => router.finish(member)));
    for (const [listener, { heard }] of peers.entries()) {
      for (const [speaker, { script }] of peers.entries()) {
        assertEquals(
          heard.filter((byte) => byte >> 5 === speaker),
          speaker === listener ? [] : [...script],
        );
      }
    }
  },
);

property("shaping input gives the same result however the input was cut", async (random) => {
  const text = Array.from({ length: between(random, 1, 60) }, () => "ab\r\n"[between(random, 0, 3)])
    .join("");
  const shape = (stage) => {
    const cuts = [...text].map((key) => random() < 0.3 ? `${key}|` : key).join("").split("|")
      .filter(Boolean);
    const readable = ReadableStream.from(cuts.map((cut) => copyOf(bytesOf(cut))));
    return Array.fromAsync(withStages(localEndpoint("input", { readable }), [stage]).readable);
  };
  assertEquals(textOf(concat(await shape(crlf))), text.replace(/\r?\n/g, "\r\n"));
  assertEquals((await shape(lines)).map(textOf), text.split(/(?<=\n)/));
  assertEquals((await shape(gather(7))).map(textOf), text.match(/.{1,7}/gs));
});
