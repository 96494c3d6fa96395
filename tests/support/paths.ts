import { type Scope, test, type TestOptions } from "./scope.ts";

/** On Linux, runs a test with the accelerator and without, whatever NETREX_PORTABLE says. */
export function testOnBothPaths(name: string, options: TestOptions, body: (t: Scope) => unknown) {
  test(name, { ...options, env: { ...options.env, NETREX_PORTABLE: "0" } }, body);
  if (Deno.build.os !== "linux") return;
  test(
    `${name} (portable path)`,
    { ...options, env: { ...options.env, NETREX_PORTABLE: "1" } },
    body,
  );
}
