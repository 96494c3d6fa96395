// Lists that stay still under the pointer, and that take one Tab to pass.
import { useRef, useState } from "preact/hooks";

/** A row that has gone stays at least this long, for a finger that is already on its way. */
const LINGER_MS = 1_500;
const MAX_GONE = 500;

export interface Row<Item> {
  readonly key: string;
  readonly item: Item;
  /** When it left the list, if it has. */
  readonly goneAt?: number;
}

/**
 * Rows keep their places, and new ones come last. One that has gone stays, marked, while the pointer
 * is over the list or the focus is in the row. The list takes `ref`, and each row `data-key`.
 */
export function useSteadyRows<Item>(items: readonly Item[], keyOf: (item: Item) => string) {
  const ref = useRef<HTMLDivElement>(null);
  const shown = useRef<Row<Item>[]>([]);
  const fresh = new Map(items.map((item) => [keyOf(item), item]));
  const isHeld = ref.current?.matches(":hover");
  const focused = ref.current?.querySelector<HTMLElement>("[data-key]:focus-within")?.dataset.key;
  const now = performance.now();
  const rows = shown.current.flatMap(({ key, item, goneAt = now }): Row<Item>[] => {
    const current = fresh.get(key);
    if (fresh.delete(key)) return [{ key, item: current! }];
    return isHeld || key === focused || now - goneAt < LINGER_MS ? [{ key, item, goneAt }] : [];
  });
  if (rows.filter(({ goneAt }) => goneAt).length < MAX_GONE) {
    for (const [key, item] of fresh) rows.push({ key, item });
  }
  return { ref, rows: shown.current = rows };
}

/** Arrow keys, Home and End move among the buttons of the list that has this handler. */
export function moveByArrows(event: KeyboardEvent): void {
  const buttons = [...(event.currentTarget as Element).querySelectorAll("button")];
  const at = buttons.indexOf(event.target as HTMLButtonElement);
  const next = { ArrowDown: at + 1, ArrowUp: at - 1, Home: 0, End: buttons.length - 1 }[event.key];
  if (next === undefined || at < 0) return;
  event.preventDefault();
  buttons[next]?.focus();
}

/** Which row of a list Tab stops at: the one that had the focus last, or else the first. */
export function useTabStop(keys: readonly string[]) {
  const [last, setLast] = useState("");
  const stop = keys.includes(last) ? last : keys[0];
  return {
    tabIndexOf: (key: string) => key === stop ? 0 : -1,
    onFocusIn: ({ target }: FocusEvent) =>
      setLast((target as Element).closest<HTMLElement>("[data-key]")?.dataset.key ?? ""),
  };
}
