// The list of forwards, and the form for a new one.
import { useEffect, useState } from "preact/hooks";
import type { ForwardView } from "../api/views.ts";
import { Button, Problem, submitting, useAction } from "./actions.tsx";
import { call, pathOf } from "./api.ts";
import { plural } from "./format.ts";
import { moveByArrows } from "./rows.ts";

interface ListProps {
  readonly forwards: readonly ForwardView[];
  readonly chosen?: string;
  choose(name: string): void;
}

function State({ forward }: { forward: ForwardView }) {
  const { enabled, lastDial, unreached, connections, faults } = forward;
  if (!enabled) return <span class="bad">taken down</span>;
  if (lastDial?.problem || unreached.length > 0) return <span class="bad">target not reached</span>;
  const counts = [plural(connections, "connection"), plural(faults.length, "fault")];
  return <span class="quiet">{counts.join(", ")}</span>;
}

export function ForwardList({ forwards, chosen, choose }: ListProps) {
  const stop = forwards.find(({ name }) => name === chosen) ?? forwards[0];
  useEffect(() => {
    document.querySelector("#forwards [aria-current=true]")?.scrollIntoView({ block: "nearest" });
  }, [chosen]);
  return (
    <ul id="forwards" onKeyDown={moveByArrows}>
      {forwards.map((forward) => (
        <li key={forward.name}>
          <button
            type="button"
            aria-current={forward.name === chosen}
            tabIndex={forward === stop ? 0 : -1}
            onClick={() => choose(forward.name)}
          >
            <b>{forward.name}</b>
            <State forward={forward} />
          </button>
        </li>
      ))}
    </ul>
  );
}

const BLANK = { name: "", listen: "", target: "" };
const FIELDS = [
  ["name", "Name", "db"],
  ["listen", "Listen", "5433"],
  ["target", "Target", "localhost:5432"],
] as const;

/** Which field an error is about. */
function fieldOf(error: string, { name, target }: typeof BLANK): keyof typeof BLANK {
  if (/^a forward .* already exists$|^(a )?name /.test(error)) return "name";
  const cause = error.replace(`${name}: `, "");
  return /\btarget\b/.test(cause) || cause.includes(`'${target.trim()}'`) ? "target" : "listen";
}

export function NewForward({ choose }: Pick<ListProps, "choose">) {
  const [fields, setFields] = useState(BLANK);
  const { run, error, clear } = useAction("typed");
  const wrong = error && fieldOf(error, fields);
  const create = async () => {
    const name = fields.name.trim();
    if (!await run(() => call("POST", pathOf(["forwards"]), { ...fields, name }))) return;
    setFields(BLANK);
    choose(name);
  };
  return (
    <details>
      <summary>New forward</summary>
      <form id="create" onSubmit={submitting(create)}>
        {FIELDS.map(([key, label, example]) => (
          <div key={key}>
            <label>
              {label}
              <input
                name={key}
                required
                placeholder={example}
                value={fields[key]}
                aria-invalid={wrong === key}
                onInput={({ currentTarget: { value } }) => {
                  setFields((others) => ({ ...others, [key]: value }));
                  clear();
                }}
              />
            </label>
            {wrong === key && <Problem text={error} />}
          </div>
        ))}
        <Button isMain>Create</Button>
      </form>
    </details>
  );
}
