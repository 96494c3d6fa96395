// One timer for all the tunnels of a process, so that a relay wakes once a second to tend them.
const actions = new Set<() => void>();
let timer: ReturnType<typeof setInterval> | undefined;

/** Calls `action` once a second, until the result is called. */
export function everySecond(action: () => void): () => void {
  actions.add(action);
  timer ??= setInterval(() => actions.forEach((each) => each()), 1000);
  return () => {
    actions.delete(action);
    if (actions.size === 0) timer = void clearInterval(timer);
  };
}
