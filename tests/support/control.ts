// A netrex with a control port, and ways to talk to it.
import { assert, assertEquals } from "@std/assert";
import type { Process, SpawnOptions } from "./process.ts";
import type { Scope } from "./scope.ts";
import type { Socket } from "./sockets.ts";
import { pause } from "./wait.ts";

export const DEFAULT = "/api/forwards/default";

export const portOf = (address: string) => Number(/:(\d+)\/?$/.exec(address)![1]);

export async function controlOf(netrex: Process) {
  const port = Number((await netrex.says(/Control at http:\S+:(\d+)/))[1]);
  const url = `http://127.0.0.1:${port}`;
  /** A string is sent as it is, and anything else as JSON. */
  async function request(method: string, path: string, body?: unknown, headers = {}) {
    const response = await fetch(url + path, {
      method,
      headers: { connection: "close", ...headers },
      body: typeof body === "string" ? body : JSON.stringify(body),
    });
    const text = await response.text();
    const isJson = response.headers.get("content-type") === "application/json";
    return { status: response.status, body: isJson ? JSON.parse(text) : text };
  }
  async function call(method: string, path: string, body?: unknown) {
    const reply = await request(method, path, body);
    assert(reply.status < 300, `${method} ${path} gave ${JSON.stringify(reply)}`);
    return reply.body;
  }
  return { netrex, controlPort: port, url, request, call };
}

export function startControl(t: Scope, args = "", options?: SpawnOptions) {
  return controlOf(t.netrex(`forward --control 127.0.0.1:0 ${args}`, options));
}

/** One forward, to a server that the test plays. */
export async function controlledForward(t: Scope, flags = "") {
  const server = t.listen();
  const control = await startControl(t, `127.0.0.1:0 ${server.address} ${flags}`);
  const port = await control.netrex.port();
  /** The two ends of a new connection, once netrex has joined them. */
  async function open() {
    const [client, far] = [await t.connect(port), await server.accept()];
    await control.netrex.says(new RegExp(`Connected from \\S+:${far.remote.port} `));
    return [client, far];
  }
  return { ...control, server, port, open };
}

/** Fails if anything comes soon. The result is the read that is still waiting. */
export async function silence(socket: Socket) {
  const next = socket.readSome();
  next.catch(() => {});
  assertEquals(await Promise.race([next, pause(150).then(() => "silent")]), "silent");
  return { next };
}
