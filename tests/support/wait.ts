const POLL_MS = 10;

/** Waits for something that sends no event, such as a count in /proc. */
export async function until(what: string, holds: () => unknown, limit = 15_000) {
  const deadline = performance.now() + limit;
  while (true) {
    // Only a look that began late counts: the test's own thread may have been busy since this one.
    const isLast = performance.now() > deadline;
    if (await holds()) return;
    if (isLast) throw new Error(`gave up waiting until ${what}`);
    await pause(POLL_MS);
  }
}

/** Only for a peer whose slowness is the point of the test. Never for waiting on netrex. */
export function pause(milliseconds: number) {
  return new Promise<void>((resolve) => setTimeout(resolve, milliseconds));
}
