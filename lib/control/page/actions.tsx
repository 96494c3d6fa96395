// What every control that changes something has in common: it acts once, and its error is beside it.
import { type ComponentChildren, createContext } from "preact";
import { useContext, useEffect, useRef, useState } from "preact/hooks";
import { refreshAll } from "./api.ts";

/** Whether netrex is answering. While it is not, what the page shows is old, and nothing acts. */
export const IsLive = createContext(true);

const ERROR_MS = 10_000;

export interface Action {
  /** Resolves to whether the work was done. It does nothing while earlier work is under way. */
  run(work: () => Promise<unknown>): Promise<boolean>;
  readonly error?: string;
  clear(): void;
}

/** An error about `typed` text stays until it is cleared. Any other soon goes by itself. */
export function useAction(about?: "typed"): Action {
  const isLive = useContext(IsLive);
  const isBusy = useRef(false);
  const [error, setError] = useState<string>();
  const clear = () => setError(undefined);
  useEffect(() => void (isLive && clear()), [isLive]);
  useEffect(() => {
    if (!error || about) return;
    const timer = setTimeout(clear, ERROR_MS);
    return () => clearTimeout(timer);
  }, [error]);
  async function run(work: () => Promise<unknown>) {
    if (isBusy.current || !isLive) return false;
    isBusy.current = true;
    clear();
    const problem = await work().then(() => undefined, (error: Error) => error.message);
    setError(problem);
    await refreshAll();
    isBusy.current = false;
    return problem === undefined;
  }
  return { run, error, clear };
}

/** By the second click of a double click, the button may have another meaning, or another row. */
export function ignoreRepeats(): void {
  const ignore = (event: Event) => {
    event.preventDefault();
    event.stopPropagation();
  };
  document.addEventListener("click", (event) => {
    if (event.detail > 1 && (event.target as Element).closest("button, input")) ignore(event);
  }, true);
  document.addEventListener("keydown", (event) => {
    if (event.repeat && event.key === "Enter" && !(event.target instanceof HTMLTextAreaElement)) {
      ignore(event);
    }
  }, true);
}

interface ButtonProps {
  readonly children: ComponentChildren;
  /** Without it, the button submits its form. */
  readonly onPress?: () => void;
  readonly id?: string;
  readonly label?: string;
  readonly isMain?: boolean;
  readonly isOff?: boolean;
  readonly tabIndex?: number;
}

/** It is never `disabled`, which would lose the keyboard's place. */
export function Button({ children, onPress, id, label, isMain, isOff, tabIndex }: ButtonProps) {
  const isLive = useContext(IsLive);
  const isDead = !isLive || isOff;
  return (
    <button
      type={onPress ? "button" : "submit"}
      id={id}
      class={isMain ? "main" : undefined}
      aria-label={label}
      aria-disabled={isDead}
      tabIndex={tabIndex}
      onClick={(event) => isDead ? event.preventDefault() : onPress?.()}
    >
      {children}
    </button>
  );
}

export function Problem({ text, id }: { text?: string; id?: string }) {
  return text ? <p id={id} class="bad problem" role="alert">{text}</p> : null;
}

export const submitting = (handle: () => void) => (event: Event) => {
  event.preventDefault();
  handle();
};

/** For when the control that had the focus goes away. */
export const focusOn = (id: string) => document.getElementById(id)?.focus();
