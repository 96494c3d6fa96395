// The open and the recently closed connections of the chosen forward.
import { useState } from "preact/hooks";
import type { ClosedView, ConnectionView, ForwardView } from "../api/views.ts";
import { Button, Problem, useAction } from "./actions.tsx";
import { call, pathIn, usePolled } from "./api.ts";
import { bytes, clock, duration } from "./format.ts";
import { moveByArrows, useSteadyRows, useTabStop } from "./rows.ts";

const STEP = 200;

interface Props {
  readonly forward: ForwardView;
  readonly search: string;
}

function Cells(
  { view: { client, target, seconds, bytesUp, bytesDown } }: { view: ConnectionView },
) {
  return (
    <>
      <td title={target && `${client} to ${target}`}>{client}</td>
      <td class="end">{duration(seconds * 1000)}</td>
      <td class="end">{bytes(bytesUp)}</td>
      <td class="end">{bytes(bytesDown)}</td>
    </>
  );
}

function Heads({ last }: { last: string }) {
  return (
    <thead>
      <tr>
        <th>Client</th>
        {["Age", "Up", "Down", last].map((text) => <th key={text} class="end">{text}</th>)}
      </tr>
    </thead>
  );
}

function Open({ forward, search }: Props) {
  const [first, setFirst] = useState(STEP);
  const { value = [] } = usePolled<ConnectionView[]>(
    pathIn(forward, ["connections"], { first, search }),
  );
  const { ref, rows } = useSteadyRows(value, ({ id }) => String(id));
  const { tabIndexOf, onFocusIn } = useTabStop(rows.map(({ key }) => key));
  const { run, error } = useAction();
  return (
    <>
      <div class="scroll" ref={ref} onKeyDown={moveByArrows} onFocusIn={onFocusIn}>
        <table>
          <Heads last="" />
          <tbody id="connections">
            {rows.map(({ key, item, goneAt }) => (
              <tr key={key} data-key={key} class={goneAt ? "gone" : undefined}>
                <Cells view={item} />
                <td class="end">
                  <Button
                    label={`${goneAt ? "Ended" : "Cut"} ${item.client}`}
                    isOff={goneAt !== undefined}
                    tabIndex={tabIndexOf(key)}
                    onPress={() =>
                      run(() =>
                        call("DELETE", pathIn(forward, ["connections", key]))
                      )}
                  >
                    {goneAt ? "Ended" : "Cut"}
                  </Button>
                </td>
              </tr>
            ))}
          </tbody>
        </table>
        {value.length >= first && forward.connections > first && (
          <Button onPress={() => setFirst(first + STEP)}>Show more</Button>
        )}
      </div>
      <Problem text={error} />
    </>
  );
}

function Closed({ forward, search }: Props) {
  const { value = [] } = usePolled<ClosedView[]>(pathIn(forward, ["closed"], { search }));
  return (
    <div class="scroll" tabIndex={0} role="region" aria-label="Closed connections">
      <table>
        <Heads last="Ended" />
        {value.map((view) => (
          <tbody key={view.id}>
            <tr>
              <Cells view={view} />
              <td class="end">{clock(view.time)}</td>
            </tr>
            <tr>
              <td colSpan={5} class={view.failed ? "why bad" : "why quiet"}>{view.why}</td>
            </tr>
          </tbody>
        ))}
      </table>
    </div>
  );
}

export function Connections({ forward }: { forward: ForwardView }) {
  const [showsClosed, setShowsClosed] = useState(false);
  const [search, setSearch] = useState("");
  const { connections, closed, failed } = forward;
  return (
    <section id="connections-card" class="card" aria-labelledby="connections-title">
      <h3 id="connections-title">
        Connections{" "}
        <span id="count" class="quiet">{connections} open, {closed} closed, {failed} failed</span>
      </h3>
      <div class="row">
        <select
          id="which"
          aria-label="Which connections"
          onChange={({ currentTarget }) => setShowsClosed(currentTarget.selectedIndex === 1)}
        >
          <option>Open</option>
          <option>Closed</option>
        </select>
        <input
          type="search"
          class="grow"
          aria-label="Find a client"
          placeholder="Find a client"
          onInput={({ currentTarget }) => setSearch(currentTarget.value.trim())}
        />
      </div>
      {showsClosed
        ? <Closed forward={forward} search={search} />
        : <Open key={search} forward={forward} search={search} />}
    </section>
  );
}
