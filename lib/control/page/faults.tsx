// The faults of the chosen forward.
import { useEffect, useState } from "preact/hooks";
import type { FaultView, ForwardView, KindView } from "../api/views.ts";
import { Button, focusOn, Problem, submitting, useAction } from "./actions.tsx";
import { call, pathIn, pathOf, type Refusal, usePolled } from "./api.ts";
import { useSteadyRows } from "./rows.ts";

const KINDS_PERIOD_MS = 60_000;

/** `was` makes netrex refuse a change to a fault that is no longer what the user saw. */
const faultPath = (forward: ForwardView, name: string, was: string) =>
  pathIn(forward, ["faults", name], { was });

interface RowProps {
  readonly forward: ForwardView;
  readonly view: FaultView;
  readonly isGone: boolean;
}

function FaultRow({ forward, view: { name, fault, strikes, warning }, isGone }: RowProps) {
  /** What is being typed, and the fault that the typing began from. */
  const [draft, setDraft] = useState<{ text: string; was: string }>();
  const { run, error, clear } = useAction("typed");
  const isEdited = draft !== undefined && draft.text !== fault;
  const revert = () => (setDraft(undefined), clear());
  const save = async () => {
    if (!isEdited || isGone) return;
    const { text, was } = draft;
    const isSaved = await run(() => call("PUT", faultPath(forward, name, was), { fault: text }));
    // After a refusal that told of another change, a second Save is meant.
    setDraft((now) =>
      now && !(isSaved && now.text === text) ? { ...now, was: isSaved ? text : fault } : undefined
    );
  };
  const remove = async () => {
    if (await run(() => call("DELETE", faultPath(forward, name, fault)))) {
      revert();
      focusOn("faults-title");
    }
  };
  return (
    <form
      data-key={name}
      class={isGone ? "fault gone" : isEdited ? "fault edited" : "fault"}
      onSubmit={submitting(save)}
      onKeyDown={({ key }) => key === "Escape" && revert()}
    >
      <div class="row">
        <input
          name="fault"
          class="grow code"
          required
          aria-label={name}
          aria-invalid={Boolean(error)}
          value={draft?.text ?? fault}
          onInput={({ currentTarget: { value } }) => {
            setDraft(value === fault ? undefined : { text: value, was: draft?.was ?? fault });
            clear();
          }}
        />
        <Button label={`Save ${name}`} isOff={!isEdited || isGone} isMain={isEdited}>Save</Button>
        <Button label={`Remove ${name}`} isOff={isGone} onPress={remove}>Remove</Button>
      </div>
      <p class="quiet state">
        {name}: {isGone
          ? "removed"
          : isEdited
          ? <b>not saved; {draft.was === fault ? "still" : "changed meanwhile to"} {fault}</b>
          : `in force, struck ${strikes === 1 ? "once" : `${strikes} times`}`}
      </p>
      <Problem text={error ?? warning} />
    </form>
  );
}

const valueIn = ({ example }: KindView) => example.replace(/^[^=]*=?/, "");

function NewFault({ forward, kinds }: { forward: ForwardView; kinds: readonly KindView[] }) {
  const [direction, setDirection] = useState("");
  const [kind, setKind] = useState(kinds[0]);
  const [value, setValue] = useState(valueIn(kind));
  const { run, error, clear } = useAction("typed");
  useEffect(clear, [direction, kind, value]);
  const setting = value.trim().replace(/^(?=[^,])/, "=");
  const fault = `${direction}${kind.kind}${setting}`;
  const add = () => run(() => call("POST", pathIn(forward, ["faults"]), { fault }));
  return (
    <form id="add" onSubmit={submitting(add)}>
      <div class="row">
        <select
          name="direction"
          aria-label="Direction"
          onChange={({ currentTarget }) => setDirection(currentTarget.value)}
        >
          <option value="">both ways</option>
          <option value="up:">up, to target</option>
          <option value="down:">down, to client</option>
        </select>
        <select
          name="kind"
          aria-label="Kind"
          onChange={({ currentTarget: { selectedIndex } }) => {
            setKind(kinds[selectedIndex]);
            setValue(valueIn(kinds[selectedIndex]));
          }}
        >
          {kinds.map(({ kind }) => <option key={kind}>{kind}</option>)}
        </select>
        <input
          name="setting"
          class="grow code"
          aria-label="Value"
          aria-describedby="hint"
          aria-invalid={Boolean(error)}
          value={value}
          onInput={({ currentTarget }) => setValue(currentTarget.value)}
        />
        <Button isMain>Add</Button>
      </div>
      <Problem text={error} />
      <p id="hint" class="quiet">
        {kind.summary}. Add <code>,chance=0.3</code> for only some, or <code>,match=TEXT</code>{" "}
        to aim at requests.
      </p>
    </form>
  );
}

export function Faults({ forward }: { forward: ForwardView }) {
  const kinds = usePolled<KindView[]>(pathOf(["kinds"]), KINDS_PERIOD_MS).value;
  const { ref, rows } = useSteadyRows(forward.faults, ({ name }) => name);
  const { run, error } = useAction();
  // Only those that the user can see. One that has gone meanwhile is as it was wanted.
  const removeAll = () =>
    run(async () => {
      for (const { name, fault } of forward.faults) {
        await call("DELETE", faultPath(forward, name, fault))
          .catch((refusal: Refusal) => refusal.status === 404 || Promise.reject(refusal));
      }
    });
  return (
    <section class="card" aria-labelledby="faults-title">
      <div class="row">
        <h3 id="faults-title" class="grow" tabIndex={-1}>Faults</h3>
        <Button id="clear" isOff={forward.faults.length === 0} onPress={removeAll}>
          Remove all
        </Button>
      </div>
      <Problem text={error} />
      {kinds && <NewFault forward={forward} kinds={kinds} />}
      <div id="faults" ref={ref}>
        {rows.map(({ key, item, goneAt }) => (
          <FaultRow key={key} forward={forward} view={item} isGone={goneAt !== undefined} />
        ))}
      </div>
    </section>
  );
}
