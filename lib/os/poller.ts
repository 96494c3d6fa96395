// Readiness for descriptors that Deno's event loop does not know. One epoll set serves them all:
// it is asked on the main thread while events keep coming, and left to a helper when they stop.
import { isDeferring, nextTurn, runtimePatience, sleep } from "../base/time.ts";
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
const BATCH = 256;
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
const events = new Uint32Array(BATCH * EVENT_WORDS);
let epoll: number | undefined;
let ownsMainThread = false;
let lastCount = 0;

/**
 * For a process whose traffic all comes through here. The main thread then waits for it itself,
 * with no turn of the runtime's loop for each event. What the runtime serves waits a few ms longer.
 */
export function pollOnMainThread(): void {
  ownsMainThread = LINUX_PATHS;
}

export function pollsOnMainThread(): boolean {
  return ownsMainThread;
}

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

/** About what it costs the two ends together for one of them to sleep and be woken. */
const SPIN_MS = 0.05;
const MAX_WAITS_BETWEEN_SPINS = 1024;
let expectsReply = false;
let waitsUntilSpin = 0;
let waitsBetweenSpins = 0;

/** Says that a short message went out, whose answer may be here sooner than a sleep could end. */
export function expectReply(): void {
  expectsReply = true;
}

/**
 * Asks again and again for a moment. Each time that is in vain, as it is for a peer that is far
 * away or needs this core to answer, more waits go by before the next try.
 */
function spin(epoll: number, since: number): number {
  if (waitsUntilSpin > 0) {
    waitsUntilSpin--;
    return 0;
  }
  let count = libc.epollWait(epoll, events, BATCH, 0);
  // What was there already says nothing of whether waiting for it pays.
  if (count !== 0) return count;
  let isInTime = true;
  while (count === 0 && isInTime) {
    count = libc.epollWait(epoll, events, BATCH, 0);
    isInTime = performance.now() - since < SPIN_MS;
  }
  waitsUntilSpin = waitsBetweenSpins = isInTime
    ? waitsBetweenSpins >> 2
    : Math.min(waitsBetweenSpins * 2 + 1, MAX_WAITS_BETWEEN_SPINS);
  return count;
}

/** Polls until the runtime is due a turn. Resolves to false if that is because nothing came. */
function pollForAWhile(epoll: number): Promise<boolean> {
  const started = performance.now();
  return new Promise((resolve) => {
    // A tick that a microtask asks for runs once every microtask has: all that the events began.
    const settled = Promise.resolve();
    const pollNext = () => process.nextTick(poll);
    function poll(): void {
      if (isDeferring()) return void settled.then(pollNext);
      const now = performance.now();
      const patience = ownsMainThread ? runtimePatience(now) : 0;
      const count = (expectsReply && patience > 0 && spin(epoll, now)) ||
        libc.epollWait(epoll, events, BATCH, patience);
      expectsReply = false;
      dispatch(count);
      if (count > 0 && now - started < patience) settled.then(pollNext);
      else resolve(count !== 0);
    }
    pollNext();
  });
}

/** A short run is over by then, and never pays for loading the runtime's ticks and immediates. */
const WAKES_ON_THREAD_ALONE = 32;

async function dispatchForever(epoll: number): Promise<never> {
  const waitOnThread = bindBlockingEpollWait();
  for (let wakes = 1;; wakes++) {
    dispatch(await waitOnThread(epoll, events, BATCH, -1));
    if (wakes < WAKES_ON_THREAD_ALONE) continue;
    while (await pollForAWhile(epoll)) await nextTurn();
  }
}
