// Readiness for descriptors that Deno's event loop does not know: pipes, devices and the
// accelerator's sockets. One epoll set serves them all. It is polled on the main thread while
// events keep coming, and on a helper thread when they stop.
import { isDeferring, nextTurn, sleep } from "../base/time.ts";
import { bindBlockingEpollWait, libc, orThrow } from "./libc.ts";
import { C, LINUX_PATHS } from "./platform.ts";

export const READABLE = 1;
export const URGENT = 2;
export const WRITABLE = 4;
export const FAILED = 8 | 16;
export const PEER_ENDED = 0x2000;
/** Each change is told once, and not for as long as it lasts. */
export const ON_EDGE = 1 << 31;
export type Interest = typeof READABLE | typeof WRITABLE;

const ONE_SHOT = 1 << 30;
const [ADD, DELETE, MODIFY] = [1, 2, 3];
const MAX_EVENTS = 256;
/** `struct epoll_event` in 32-bit words. It is packed on x86-64 alone. */
const [EVENT_WORDS, DATA_WORD] = Deno.build.arch === "x86_64" ? [3, 1] : [4, 2];
/** Without epoll only non-blocking stdio waits here, and retrying is good enough for that. */
const RETRY_MS = 5;

export interface Watcher {
  /** An event may be stale, so the call that it prompts must not block. */
  onEvents(events: number): void;
}

/** By descriptor. */
const watchers: (Watcher | undefined)[] = [];
const request = new Uint32Array(EVENT_WORDS);
const events = new Uint32Array(MAX_EVENTS * EVENT_WORDS);
let epoll: number | undefined;
let mainThreadWaiter: MainThreadWaiter | undefined;
let lastCount = 0;

/** Waits up to `timeout` ms for events, and gives their number. */
export type Poll = (timeout: number) => number;

/** How to wait on the main thread. Without one, the set is only glanced at there. */
export interface MainThreadWaiter {
  /** For how many ms the runtime's event loop can be kept from its turn. */
  patience(now: number): number;
  /** Gives the result of its last `poll`. */
  wait(poll: Poll, now: number, patience: number): number;
}

export function waitOnMainThread(waiter: MainThreadWaiter): void {
  mainThreadWaiter = waiter;
}

const poll: Poll = (timeout) => libc.epollWait(epoll!, events, MAX_EVENTS, timeout);

/** How many descriptors were ready at the last look. */
export function readyCount(): number {
  return lastCount;
}

/** Tells the watcher of these events until the descriptor is closed. Asking again renews an edge. */
export function watch(fd: number, wanted: number, watcher: Watcher): void {
  if (epoll === undefined) {
    epoll = orThrow(libc.epollCreate(C.O_CLOEXEC));
    dispatchForever(epoll);
  }
  request[0] = wanted;
  request[DATA_WORD] = fd;
  orThrow(libc.epollControl(epoll, watchers[fd] ? MODIFY : ADD, fd, request));
  watchers[fd] = watcher;
}

class Waiters implements Watcher {
  reader?: () => void;
  writer?: () => void;

  constructor(readonly fd: number) {}

  arm(): void {
    watch(this.fd, ONE_SHOT | (this.reader ? READABLE : 0) | (this.writer ? WRITABLE : 0), this);
  }

  onEvents(events: number): void {
    if (events & ~WRITABLE) this.reader = void this.reader?.();
    if (events & ~READABLE) this.writer = void this.writer?.();
    if (this.reader || this.writer) this.arm();
  }
}

/** Resolves when the descriptor may be ready, has failed or is closed. One waiter an interest. */
export function whenReady(fd: number, interest: Interest): Promise<void> {
  if (!LINUX_PATHS) return sleep(RETRY_MS);
  return new Promise((resolve) => {
    const known = watchers[fd];
    const waiters = known instanceof Waiters ? known : new Waiters(fd);
    waiters[interest === READABLE ? "reader" : "writer"] = resolve;
    waiters.arm();
  });
}

/** Closes a descriptor, and wakes whoever waits on it in `whenReady`. */
export function closeDescriptor(fd: number): void {
  const watcher = watchers[fd];
  // Another process may share what it refers to, which would keep it in the set.
  if (watcher) libc.epollControl(epoll!, DELETE, fd, null);
  closeUnshared(fd);
  if (watcher instanceof Waiters) watcher.onEvents(FAILED);
}

/** Closes a socket that has no other descriptor, and so leaves the set by itself. */
export function closeUnshared(fd: number): void {
  if (watchers[fd]) watchers[fd] = undefined;
  libc.close(fd);
}

function dispatch(count: number): void {
  lastCount = count;
  for (let at = 0; at < count * EVENT_WORDS; at += EVENT_WORDS) {
    watchers[events[at + DATA_WORD]]?.onEvents(events[at]);
  }
}

/** Polls until the runtime is due a turn. Resolves to false if that is because nothing came. */
function pollForAWhile(): Promise<boolean> {
  const started = performance.now();
  return new Promise((resolve) => {
    // A tick that is asked for from a microtask runs after all the microtasks that the events began.
    const settled = Promise.resolve();
    const pollNext = () => process.nextTick(look);
    function look(): void {
      if (isDeferring()) return void settled.then(pollNext);
      const now = performance.now();
      const patience = mainThreadWaiter?.patience(now) ?? 0;
      const count = mainThreadWaiter ? mainThreadWaiter.wait(poll, now, patience) : poll(0);
      dispatch(count);
      if (count > 0 && now - started < patience) settled.then(pollNext);
      else resolve(count !== 0);
    }
    pollNext();
  });
}

const BUSY_MS = 4;

/**
 * A runtime that is never idle looks at its own sockets, timers and signals only once in 61 turns. So
 * every few ms this waits for a timer that is due already, which makes the runtime look at them all.
 */
async function pollWhileBusy(): Promise<void> {
  let runtimeHasLooked: Promise<unknown> | undefined;
  let nextLook = 0;
  while (await pollForAWhile()) {
    if (performance.now() >= nextLook) {
      await runtimeHasLooked;
      nextLook = performance.now() + BUSY_MS;
      runtimeHasLooked = new Promise((resolve) => setTimeout(resolve, BUSY_MS / 2));
    }
    await nextTurn();
  }
}

/** A short run is over by then, and never pays for loading the runtime's ticks and immediates. */
const WAKES_ON_THREAD_ALONE = 32;

async function dispatchForever(epoll: number): Promise<never> {
  const waitOnThread = bindBlockingEpollWait();
  for (let wakes = 1;; wakes++) {
    dispatch(await waitOnThread(epoll, events, MAX_EVENTS, -1));
    if (wakes < WAKES_ON_THREAD_ALONE) continue;
    await pollWhileBusy();
  }
}
