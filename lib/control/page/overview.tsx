// The chosen forward: its addresses, whether it is up, and whether its target answers.
import { useEffect, useState } from "preact/hooks";
import type { ForwardView } from "../api/views.ts";
import { Button, focusOn, Problem, submitting, useAction } from "./actions.tsx";
import { call, pathIn } from "./api.ts";
import { clock } from "./format.ts";
import { Graph, type Rate } from "./rates.tsx";

function TargetForm({ forward, close }: { forward: ForwardView; close(): void }) {
  const current = forward.target.join(", ");
  const [was, setWas] = useState(current);
  const [text, setText] = useState(current);
  const { run, error, clear } = useAction("typed");
  useEffect(() => document.querySelector<HTMLInputElement>("#target")?.select(), []);
  const save = async () => {
    const target = text.split(/,\s+/).map((each) => each.trim());
    if (await run(() => call("PATCH", pathIn(forward, [], { was }), { target }))) close();
    // The refusal has told of the other change, so a second try is meant.
    else setWas(current);
  };
  return (
    <form onSubmit={submitting(save)} onKeyDown={({ key }) => key === "Escape" && close()}>
      <div class="row">
        <label for="target">New target</label>
        <input
          id="target"
          class="grow code"
          required
          value={text}
          aria-invalid={Boolean(error)}
          onInput={({ currentTarget }) => (setText(currentTarget.value), clear())}
        />
        <Button isMain>Change</Button>
        <button type="button" onClick={close}>Cancel</button>
      </div>
      <Problem text={error} />
      <p class="quiet">Open connections will be closed. Write several targets as a, b.</p>
    </form>
  );
}

function Health({ forward: { enabled, lastDial, unreached } }: { forward: ForwardView }) {
  const [isBad, text] = !enabled
    ? [true, "Taken down: clients are refused."]
    : !lastDial
    ? [false, "No client has tried the target yet."]
    : lastDial.problem
    ? [true, `At ${clock(lastDial.time)}: ${lastDial.problem}`]
    : unreached.length > 0
    ? [true, `Not reached at the latest try: ${unreached.join(", ")}`]
    : [false, `The target was last reached at ${clock(lastDial.time)}.`];
  return <p id="health" class={isBad ? "bad" : "quiet"} title={text}>{text}</p>;
}

export function Overview({ forward, rates }: { forward: ForwardView; rates: readonly Rate[] }) {
  const { name, listen, target, enabled, allows } = forward;
  const [isEditing, setEditing] = useState(false);
  const { run, error } = useAction();
  const toggle = () => run(() => call("PATCH", pathIn(forward), { enabled: !enabled }));
  const remove = async () => {
    if (!confirm(`Delete ${name}, and close its connections?`)) return;
    if (await run(() => call("DELETE", pathIn(forward)))) focusOn("forwards-title");
  };
  const stopEditing = () => {
    setEditing(false);
    focusOn("retarget");
  };
  return (
    <section class="card wide" aria-labelledby="name">
      <div class="row">
        <h2 id="name">{name}</h2>
        <code id="route" class="grow">{listen} → {target.join(", ")}</code>
        <div class="row">
          {allows.retarget && (
            <Button id="retarget" onPress={() => setEditing(!isEditing)}>Change target</Button>
          )}
          <Button id="toggle" onPress={toggle}>{enabled ? "Take down" : "Bring up"}</Button>
          {allows.delete && <Button id="delete" onPress={remove}>Delete</Button>}
        </div>
      </div>
      <Problem text={error} />
      {isEditing && <TargetForm forward={forward} close={stopEditing} />}
      <Health forward={forward} />
      <Graph rates={rates} forward={forward} />
    </section>
  );
}
