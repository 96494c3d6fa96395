// Calls to the control port, and the polling that keeps the page fresh.
import { useEffect, useState } from "preact/hooks";
import type { ForwardView } from "../api/views.ts";

export const PERIOD_MS = 500;
/** A suspended process still has its port, so only a limit tells that it is not answering. */
const READ_LIMIT_MS = 4_000;
const CHANGE_LIMIT_MS = 15_000;

/** The status is 0 if no answer came. */
export class Refusal extends Error {
  constructor(message: string, readonly status: number) {
    super(message);
  }
}

type Query = Record<string, string | number | undefined>;
type Steps = readonly (string | number)[];

export function pathOf(steps: Steps, query: Query = {}): string {
  const pairs = Object.entries(query).flatMap(([key, value]) => value ? [[key, `${value}`]] : []);
  return `/api/${steps.map(encodeURIComponent).join("/")}?${new URLSearchParams(pairs)}`;
}

/** The id makes netrex refuse the call if a namesake has taken this forward's place. */
export function pathIn({ name, id }: ForwardView, steps: Steps = [], query: Query = {}): string {
  return pathOf(["forwards", name, ...steps], { id, ...query });
}

export const token = {
  get: () => sessionStorage.getItem("token"),
  set: (text: string) => sessionStorage.setItem("token", text.trim().replace(/[^!-~]/g, "?")),
  forget: () => sessionStorage.removeItem("token"),
};

export async function send(method: string, path: string, body?: unknown): Promise<Blob> {
  const isRead = method === "GET";
  let response: Response, content: Blob;
  try {
    response = await fetch(path, {
      method,
      headers: token.get() ? { authorization: `Bearer ${token.get()}` } : {},
      body: JSON.stringify(body),
      signal: AbortSignal.timeout(isRead ? READ_LIMIT_MS : CHANGE_LIMIT_MS),
    });
    content = await response.blob();
  } catch {
    throw new Refusal(`netrex is not answering${isRead ? "" : ", and may yet do this"}`, 0);
  }
  if (response.ok) return content;
  // A proxy in between has errors of its own.
  const isOurs = content.type === "application/json";
  const message = isOurs ? JSON.parse(await content.text()).error : "netrex is not answering";
  throw new Refusal(message, isOurs ? response.status : 0);
}

export async function call<Reply>(method: string, path: string, body?: unknown): Promise<Reply> {
  return JSON.parse(await (await send(method, path, body)).text() || "null");
}

const polls = new Set<() => Promise<void>>();

/** Resolves once everything on the page has been asked for again. */
export async function refreshAll(): Promise<void> {
  await Promise.all([...polls].map((poll) => poll()));
}

export interface Polled<Value> {
  /** The latest that came, and the path that it came from, which may be an earlier one. */
  readonly value?: Value;
  readonly path?: string;
  /** Set if the latest try failed. */
  readonly error?: Refusal;
}

/** Asks for `path` again and again, for as long as there is one. */
export function usePolled<Value>(path: string | undefined, period = PERIOD_MS): Polled<Value> {
  const [state, setState] = useState<Polled<Value>>({});
  useEffect(() => {
    if (path === undefined) return;
    let latest = 0;
    let timer: ReturnType<typeof setTimeout> | undefined;
    const poll = async () => {
      clearTimeout(timer);
      const own = ++latest;
      const result = await call<Value>("GET", path)
        .then((value) => ({ value, path }), (error: Refusal) => ({ error }));
      // An answer that a later question has overtaken is dropped.
      if (own !== latest) return;
      setState((old) => ({ ...old, error: undefined, ...result }));
      timer = setTimeout(poll, period);
    };
    polls.add(poll);
    poll();
    return () => {
      latest++;
      clearTimeout(timer);
      polls.delete(poll);
    };
  }, [path, period]);
  return state;
}
