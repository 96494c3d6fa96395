// The inspected traffic of the chosen forward: a list to search, and one entry in full.
import { useRef, useState } from "preact/hooks";
import type { EntryView, ForwardView, ProcessView } from "../../api/views.ts";
import { Button, Problem, useAction } from "../actions.tsx";
import { call, pathIn, usePolled } from "../api.ts";
import { Detail } from "./detail.tsx";
import { Entries } from "./entries.tsx";

const STEP = 200;
/** The list stands still this long after the pointer has moved over it. */
const AIMING_MS = 1_500;

/** While it `isStill`, the same entries stay listed until the question changes. */
function useListed(fresh: readonly EntryView[] | undefined, question: string, isStill: boolean) {
  const listed = useRef({ question: "", entries: [] as readonly EntryView[] });
  if (fresh && (!isStill || question !== listed.current.question)) {
    listed.current = { question, entries: fresh };
  } else if (fresh) {
    const byId = new Map(fresh.map((entry) => [entry.id, entry]));
    listed.current.entries = listed.current.entries.map((entry) => byId.get(entry.id) ?? entry);
  }
  return { entries: listed.current.entries, isAnswered: listed.current.question === question };
}

function Inspector({ forward }: { forward: ForwardView }) {
  const [search, setSearch] = useState("");
  const [only, setOnly] = useState("");
  const [limit, setLimit] = useState(STEP);
  const [isPaused, setPaused] = useState(false);
  /** Until one is chosen, the newest is shown. */
  const [chosen, setChosen] = useState<number>();
  /** The newest entry that may be listed, during a pause. */
  const [until, setUntil] = useState<number>();
  const movedAt = useRef(-Infinity);
  const path = pathIn(forward, ["traffic"], { search, only, limit, until });
  const polled = usePolled<EntryView[]>(path);
  const { entries, isAnswered } = useListed(
    polled.path === path ? polled.value : undefined,
    JSON.stringify([search, only, limit]),
    isPaused || performance.now() - movedAt.current < AIMING_MS,
  );
  const id = chosen ?? entries[0]?.id;
  const pause = () => {
    setUntil(isPaused || search || only ? undefined : entries[0]?.id);
    setPaused(!isPaused);
  };
  return (
    <>
      <div class="row">
        <input
          id="search"
          type="search"
          class="grow"
          aria-label="Search"
          placeholder="Search titles, headers and bodies"
          onInput={({ currentTarget }) => setSearch(currentTarget.value.trim())}
        />
        <span class="quiet" role="status">
          {search && (!isAnswered || polled.error) && "Searching…"}
        </span>
        <select
          id="only"
          aria-label="Filter"
          onChange={({ currentTarget }) => setOnly(currentTarget.value)}
        >
          <option value="">Everything</option>
          <option value="failed">Failures</option>
          <option value="writes">Writes</option>
          <option value="open">Under way</option>
        </select>
        <Button id="pause" isMain={isPaused} onPress={pause}>
          {isPaused ? "Resume" : "Pause"}
        </Button>
        <Button id="follow" isOff={chosen === undefined} onPress={() => setChosen(undefined)}>
          Show newest
        </Button>
      </div>
      {id === undefined
        ? <p class="quiet">{search || only ? "Nothing matches." : "Waiting for traffic."}</p>
        : (
          <div id="inspector">
            <div
              id="entries"
              class="scroll"
              onPointerMove={() => movedAt.current = performance.now()}
            >
              {entries.length === 0 && <p class="quiet">Nothing matches.</p>}
              <Entries entries={entries} chosen={id} choose={setChosen} />
              {entries.length >= limit && (
                <Button onPress={() => setLimit(limit + STEP)}>Show more</Button>
              )}
            </div>
            <Detail forward={forward} id={id} choose={setChosen} />
          </div>
        )}
    </>
  );
}

export function Traffic({ forward, process }: { forward: ForwardView; process?: ProcessView }) {
  const { run, error } = useAction();
  const { inspect } = forward;
  return (
    <section class="card wide" aria-labelledby="traffic-title">
      <div class="row">
        <h3 id="traffic-title" class="grow">
          Traffic{" "}
          <span class={process?.showsSecrets ? "bad" : "quiet"}>
            {process && (process.showsSecrets ? "Credentials are shown" : "Credentials are masked")}
          </span>
        </h3>
        <label>
          <input
            id="inspect"
            type="checkbox"
            checked={inspect}
            onClick={(event) => {
              // The box shows what netrex says, and not what was asked of it.
              event.preventDefault();
              run(() => call("PATCH", pathIn(forward), { inspect: !inspect }));
            }}
          />{" "}
          Inspect
        </label>
      </div>
      <Problem text={error} />
      {inspect
        ? <Inspector forward={forward} />
        : <p class="quiet">Switch on Inspect to see requests, queries and messages.</p>}
    </section>
  );
}
