// What the TLS tests share.
import { assertEquals, assertMatch } from "@std/assert";
import type { Certificate } from "./certificates.ts";
import type { Scope } from "./scope.ts";

export const needs = ["openssl", "ss"];
export const showing = ({ cert, key }: Certificate) => `--cert ${cert} --key ${key}`;

/** An `openssl s_server` that sends each line back reversed. */
export async function reverser(t: Scope, { cert, key }: Certificate, more = "") {
  const port = t.freePort();
  const server = t.spawn(
    `openssl s_server -accept 127.0.0.1:${port} -rev -cert ${cert} -key ${key} ${more}`,
  );
  await t.untilListening(port);
  return { server, port, address: `tls://localhost:${port}` };
}

export async function assertReverses(t: Scope, args: string, env?: Record<string, string>) {
  const result = await t.run(args, { input: "abc\n", env });
  assertEquals([result.code, result.stdout], [0, "cba\n"], result.stderr);
  return result;
}

export async function assertFails(t: Scope, args: string, why: RegExp) {
  const { code, stdout, stderr } = await t.run(`--quiet ${args}`, { input: "secret\n" });
  assertEquals([code, stdout, stderr.trimEnd().split("\n").length], [1, "", 1], stderr);
  assertMatch(stderr, why);
}

export function echoListener(t: Scope, args: string) {
  return t.start(`-L tls://127.0.0.1:0 -i echo ${args}`);
}
