// The router alone, at the moment when a limit on silence runs out.
import { assertEquals } from "@std/assert";
import { localEndpoint } from "../../lib/base/endpoint.ts";
import { nextTurn } from "../../lib/base/time.ts";
import { FORWARD } from "../../lib/router/policy.ts";
import { Router } from "../../lib/router/router.ts";

function silent(name) {
  const peer = { closings: [] };
  const close = (how) => {
    peer.closings.push(how);
    peer.end();
  };
  peer.endpoint = localEndpoint(name, {
    readable: new ReadableStream({
      start(controller) {
        peer.end = () => {
          peer.end = () => {};
          controller.close();
        };
      },
    }),
    writable: new WritableStream(),
    close: () => close("close"),
    reset: () => close("reset"),
  });
  return peer;
}

Deno.test("an end that comes as -w runs out is not taken for data left unsent", async () => {
  const [client, target] = [silent("client"), silent("target")];
  const pair = new Router(FORWARD, { silence: 100 }).link(client.endpoint, target.endpoint);
  await nextTurn();
  // Holds up the timers, as a busy machine does, so that the end is seen before they fire.
  Atomics.wait(new Int32Array(new SharedArrayBuffer(4)), 0, 0, 120);
  client.end();
  await Promise.all(pair.map(({ done }) => done));
  assertEquals(pair.map(({ failure }) => failure), [undefined, undefined]);
  assertEquals([client.closings, target.closings], [["close"], ["close"]]);
});
