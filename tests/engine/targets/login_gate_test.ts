import { assert, assertEquals } from "@std/assert";
import { between, seededRandom } from "../../../lib/base/random.ts";
import { LoginGate } from "../../../lib/engine/targets/login_gate.ts";

function statusOf(gate, login, from, now) {
  try {
    gate.admit({ method: "GET", headers: [["Authorization", `Basic ${btoa(login)}`]] }, from, now);
    return 200;
  } catch (page) {
    return page.status;
  }
}

Deno.test("however guesses come, a source gets ten and then one every 6 s, and others get in", () => {
  for (let seed = 0; seed < 20; seed++) {
    const [random, gate] = [seededRandom(seed), new LoginGate(["ann:right"], false)];
    let [now, judged] = [0, 0];
    for (let guess = 0; guess < 200; guess++) {
      now += between(random, 0, 1_500);
      const from = `2001:db8::${between(random, 1, 9_999)}`;
      // Knowing one login does not buy guesses at another.
      const withRight = statusOf(gate, "ann:right", from, now);
      const status = statusOf(gate, `bob:${guess}`, from, now);
      assertEquals(withRight, status === 429 ? 429 : 200);
      if (status === 401) judged++;
      assert(judged <= 10 + now / 6_000, `seed ${seed}`);
      assertEquals(statusOf(gate, "ann:right", "192.0.2.1", now), 200);
    }
    assert(judged >= now / 6_000);
  }
});

Deno.test("an old password that a browser repeats is one guess, and sources are limited", () => {
  const gate = new LoginGate(["ann:right"], false);
  for (let count = 0; count < 50; count++) {
    assertEquals(statusOf(gate, "ann:old", "192.0.2.1", 0), 401);
  }
  const crowd = Array.from(
    { length: 10_020 },
    (_, at) => statusOf(gate, `a:${at}`, `10.0.${at >> 8}.${at & 255}`, 0),
  );
  assertEquals(crowd.indexOf(429), 10_009);
  assertEquals(statusOf(gate, "ann:right", "192.0.2.1", 0), 200);
  assertEquals(statusOf(gate, "ann:right", "192.0.2.2", 60_000), 200);
});
