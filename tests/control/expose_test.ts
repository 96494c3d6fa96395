import { assertEquals, assertMatch } from "@std/assert";
import { controlOf, DEFAULT, portOf, silence } from "../support/control.ts";
import { textOf } from "../support/data.ts";
import { test } from "../support/scope.ts";
import { publicPort, spawnExpose, startRelay } from "../support/tunnel.ts";

test("expose has a control port, which opens no new forward", { needs: ["linux"] }, async (t) => {
  const [server, [, relayPort]] = [t.listen(), await startRelay(t)];
  const expose = spawnExpose(t, `${server.address} --control 127.0.0.1:0`, relayPort);
  const [{ call, request }, port] = [await controlOf(expose), await publicPort(expose)];
  const visit = async () => [await t.connect(port), await server.accept()];
  assertEquals(portOf((await call("PATCH", DEFAULT, { inspect: true })).listen), port);

  const [visitor, served] = await visit();
  await call("POST", `${DEFAULT}/faults`, { fault: "down:delay=1h" });
  await served.send("held");
  const { next } = await silence(visitor);
  await call("DELETE", `${DEFAULT}/faults`);
  assertEquals(textOf(await next), "held");
  assertEquals((await call("GET", `${DEFAULT}/traffic/1`)).data.text, "held");

  await call("PATCH", DEFAULT, { enabled: false });
  await visitor.drain();
  assertEquals(
    await t.connect(port).then((late) => late.drain()).then(({ reset }) => reset, () => true),
    true,
  );
  await call("POST", "/reset");
  const [again, itsServer] = await visit();
  await itsServer.end("back");
  assertEquals(await again.text(), "back");

  const refused = [
    await request("POST", "/proxies", { name: "new", listen: "0", upstream: server.address }),
    await request("PATCH", DEFAULT, { target: "127.0.0.1:1" }),
    await request("DELETE", DEFAULT),
  ];
  assertEquals(refused.map(({ status }) => status), [403, 403, 403]);
  assertMatch(refused[1].body.error, /cannot be changed/);
});
