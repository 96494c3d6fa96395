import { assertEquals } from "@std/assert";
import { Scope, test } from "./scope.ts";

test("no free port is handed out twice, though nothing has bound it yet", (t) => {
  const other = new Scope();
  t.own({ close: () => other.dispose() });
  // Drawn by chance alone, this many would all differ in fewer than one run of a thousand.
  const ports = Array.from({ length: 400 }, (_, at) => (at % 2 ? t : other).freePort());
  assertEquals(new Set(ports).size, ports.length);
});
