import { assertEquals, assertMatch } from "@std/assert";
import { type Data, jsonLines, textOf } from "./data.ts";
import type { SpawnOptions } from "./process.ts";
import type { Scope, Words } from "./scope.ts";
import type { Socket } from "./sockets.ts";

/** A try's limit where a test does not mean to reach it, however busy the machine. */
const PATIENT = ["-w", "30"];

export function checkArgs(words: Words) {
  const args = typeof words === "string" ? words.trim().split(/ +/) : words.map(String);
  return ["check", ...args.includes("-w") ? [] : PATIENT, ...args];
}

async function verdictIs(code: number, t: Scope, words: Words, line: RegExp, how?: SpawnOptions) {
  const result = await t.run(checkArgs(words), how);
  assertEquals(result.code, code, result.stdout + result.stderr);
  assertMatch(result.stdout, line);
  return result;
}

export const passes = (t: Scope, words: Words, line = /^ok /, options?: SpawnOptions) =>
  verdictIs(0, t, words, line, options);

export const fails = (t: Scope, words: Words, line: RegExp, options?: SpawnOptions) =>
  verdictIs(1, t, words, line, options);

/** The results of a check, one for each target. */
export async function resultsOf(t: Scope, words: Words, options?: SpawnOptions) {
  return jsonLines((await t.run([...checkArgs(words), "--json"], options)).stdout);
}

/** Each URL with the line that `--require-login` must give it. */
export async function loginsGive(t: Scope, lines: Record<string, RegExp>, options?: SpawnOptions) {
  const urls = Object.keys(lines);
  const { stdout, stderr } = await t.run(checkArgs(["--require-login", ...urls]), options);
  const got = stdout.trimEnd().split("\n");
  assertEquals([got.length, stderr], [urls.length, ""]);
  urls.forEach((url, at) => assertMatch(got[at], lines[url], `${url}: ${got[at]}`));
}

/** For a server whose one account is `me`, with the password `right`. */
export const usualLogins = (url: (login: string) => string) => ({
  [url("me:right@")]: /^ok .*logged in/,
  [url("me:wrong@")]: /^FAIL .*the login failed: (?!the server wants)/,
  [url("")]: /^FAIL .*the login failed: the server wants a login/,
});

/** A server that says this to every client, and keeps the connection open. */
export function greeter(t: Scope, greeting: Data) {
  return t.listen().serve((socket) => socket.send(greeting));
}

/** An HTTP request's head, and its body if it has a length. */
export async function readRequest(socket: Socket) {
  let head = "";
  while (!head.endsWith("\r\n\r\n")) head += textOf(await socket.read(1));
  const length = Number(/^content-length: (\d+)/im.exec(head)?.[1] ?? 0);
  return head + textOf(await socket.read(length));
}

/** A server that gives every request this response, and keeps the connection open. */
export function responder(t: Scope, response: Data) {
  return t.listen().serve(async (socket) => {
    await readRequest(socket);
    await socket.send(response);
  });
}

/**
 * For a check that must get somewhere before a time limit ends it. The limit starts at a second,
 * and grows if the machine is too busy for that.
 */
export async function withEnoughTime(body: (seconds: number) => Promise<unknown>) {
  for (const seconds of [1, 4]) {
    try {
      return await body(seconds);
    } catch { /* The last round reports what is wrong. */ }
  }
  return await body(16);
}
