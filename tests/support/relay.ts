// A relay with users, its web ports, and the released programs that must work with it.
import { assertEquals } from "@std/assert";
import { makeToken } from "../../lib/tunnel/link/token.ts";
import { textOf } from "./data.ts";
import type { SpawnOptions } from "./process.ts";
import { ROOT, type Scope } from "./scope.ts";
import type { Socket } from "./sockets.ts";
import { PORTS, WITH_TOKEN } from "./tunnel.ts";

/** A port of this test file's own range, counted from its end. */
export const ownPort = (number: number) => Number(PORTS.split("-").at(-1)) - number;

/** `lines` has each user's flags. */
export async function startTeam(
  t: Scope,
  lines: Record<string, string>,
  args = "",
  options: SpawnOptions = {},
) {
  const tokens: Record<string, string> = {};
  const file = t.path("users");
  const save = (lines: Record<string, string>, more = "") => {
    const text = Object.entries(lines)
      .map(([name, flags]) => `${name} ${tokens[name] ??= makeToken()} ${flags}\n`).join("");
    Deno.writeTextFileSync(file, text + more, { mode: 0o600 });
  };
  save(lines);
  const command = `relay 127.0.0.1:0 ${PORTS} --users ${file} ${args}`;
  const [relay, via] = await t.start(command, { ...WITH_TOKEN, ...options });
  const envOf = (user: string) => ({ ...WITH_TOKEN.env, NETREX_TOKEN: tokens[user] });
  /** Runs a client as that user. */
  const as = (user: string, args: string, more: SpawnOptions = {}) =>
    t.netrex(`${args} --via 127.0.0.1:${via}`, {
      ...options,
      ...more,
      env: { ...envOf(user), ...more.env },
    });
  return { relay, via, file, tokens, save, envOf, as };
}

export const get = (host: string, more = "", path = "/") =>
  `GET ${path} HTTP/1.1\r\nHost: ${host}\r\n${more}\r\n`;

export async function readHead(socket: Socket) {
  let text = "";
  while (!text.endsWith("\r\n\r\n")) text += textOf(await socket.read(1));
  return text;
}

/** Its head and its body. */
export async function readResponse(socket: Socket) {
  const head = await readHead(socket);
  return head + textOf(await socket.read(Number(/content-length: (\d+)/i.exec(head)![1])));
}

/** The response to one request on a connection of its own. */
export async function askOnce(t: Scope, port: number, request: string) {
  const visitor = await t.connect(port);
  await visitor.send(request);
  return await readResponse(visitor).finally(() => visitor.close());
}

/** A server that answers each request with its own name and that request's head. */
export function mirror(t: Scope, name: string) {
  const seen: string[] = [];
  const server = t.listen().serve(async (socket) => {
    while (true) {
      seen.push(await readHead(socket));
      const body = `${name} ${seen.at(-1)}`;
      await socket.send(`HTTP/1.1 200 OK\r\nContent-Length: ${body.length}\r\n\r\n${body}`);
    }
  });
  return { address: server.address, seen };
}

export const NEEDS_RELEASES = ["unix", "git", "tar", `${ROOT}.git`];

/** Gives a way to run the source of that commit. */
export async function unpackRelease(t: Scope, commit: string) {
  const env = { ROOT, FOLDER: t.path(commit) };
  const script =
    `mkdir "$FOLDER" && git -C "$ROOT" archive ${commit} main.ts lib deno.json deno.lock |
    tar -xC "$FOLDER"`;
  const { code, stderr } = await t.shell(script, { env }).exit();
  assertEquals([code, stderr], [0, ""]);
  const command = [Deno.execPath(), "run", "-Aq", `${env.FOLDER}/main.ts`];
  return (args: string, own: Record<string, string> = WITH_TOKEN.env) =>
    t.spawn([...command, ...args.split(" ")], { env: own, cwd: env.FOLDER });
}
