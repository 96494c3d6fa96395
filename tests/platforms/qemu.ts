import { assertEquals } from "@std/assert";
import { dirname } from "node:path";
import { NETREX } from "../support/scope.ts";
import { coreTest } from "./core/support.ts";

/** Joins a group by MCAST_JOIN_GROUP, with nothing of netrex in it, and prints the result. */
const JOIN = `const { symbols: c } = Deno.dlopen("libc.so.6", {
    socket: { parameters: ["i32", "i32", "i32"], result: "i32" },
    setsockopt: { parameters: ["i32", "i32", "i32", "buffer", "u32"], result: "i32" },
  });
  const request = new Uint8Array(136);
  request.set([1, 0, 0, 0, 0, 0, 0, 0, 2, 0, 0, 0, 239, 1, 2, 3]);
  console.log(c.setsockopt(c.socket(2, 2, 0), 0, 42, request, request.length));`;

coreTest("QEMU still has the fault for which the multicast tests are left out", async (t) => {
  const lib = `${dirname(NETREX)}/lib`;
  const emulated = [`${lib}/netrex`, "--library-path", lib, `${lib}/runtime`];
  const join = async (deno: string[]) =>
    (await t.spawn([...deno, "eval", "--no-config", JOIN]).exit()).stdout;
  assertEquals([await join([Deno.execPath()]), await join(emulated)], ["0\n", "-1\n"]);
});
