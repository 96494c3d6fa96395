// Who is connected to a relay.
import { useState } from "preact/hooks";
import type { TunnelView } from "../api/views.ts";
import { Button, Problem, useAction } from "./actions.tsx";
import { call, pathOf, usePolled } from "./api.ts";
import { bytes, clock, plural } from "./format.ts";
import { moveByArrows, useSteadyRows, useTabStop } from "./rows.ts";

const PERIOD_MS = 1_000;
const MAX_SHOWN = 200;

const servicesOf = ({ services }: TunnelView) =>
  services.map(({ kind, address }) => /^(port|name)$/.test(kind) ? address : `${kind} ${address}`)
    .join(", ");

function Cells({ view }: { view: TunnelView }) {
  const { user, client, since, state, services } = view;
  const sum = (field: "connections" | "bytesUp" | "bytesDown") =>
    services.reduce((total, each) => total + each[field], 0);
  return (
    <>
      <td title={servicesOf(view)}>{servicesOf(view)}</td>
      <td title={user ?? undefined}>{user ?? "(shared token)"}</td>
      <td title={client}>{client}</td>
      <td class={state === "away" ? "end bad" : "end"} title={since}>
        {state === "connected" ? clock(since) : state}
      </td>
      <td class="end">{sum("connections")}</td>
      <td class="end">{bytes(sum("bytesUp"))}</td>
      <td class="end">{bytes(sum("bytesDown"))}</td>
    </>
  );
}

function List({ tunnels }: { tunnels: readonly TunnelView[] }) {
  const { ref, rows } = useSteadyRows(tunnels, ({ id }) => String(id));
  const { tabIndexOf, onFocusIn } = useTabStop(rows.map(({ key }) => key));
  const { run, error } = useAction();
  return (
    <>
      <div class="scroll" ref={ref} onKeyDown={moveByArrows} onFocusIn={onFocusIn}>
        <table>
          <thead>
            <tr>
              {["Services", "User", "From"].map((text) => <th key={text}>{text}</th>)}
              {["Since", "Visitors", "Up", "Down", ""].map((text) => (
                <th key={text} class="end">{text}</th>
              ))}
            </tr>
          </thead>
          <tbody id="tunnels">
            {rows.map(({ key, item, goneAt }) => (
              <tr key={key} data-key={key} class={goneAt ? "gone" : undefined}>
                <Cells view={item} />
                <td class="end">
                  <Button
                    label={`${goneAt ? "Ended" : "Disconnect"} ${
                      item.user ?? "the client"
                    } at ${item.client}`}
                    isOff={goneAt !== undefined}
                    tabIndex={tabIndexOf(key)}
                    onPress={() =>
                      run(() =>
                        call("DELETE", pathOf(["tunnels", key]))
                      )}
                  >
                    {goneAt ? "Ended" : "Disconnect"}
                  </Button>
                </td>
              </tr>
            ))}
          </tbody>
        </table>
      </div>
      <Problem text={error} />
    </>
  );
}

export function Tunnels() {
  const [search, setSearch] = useState("");
  const { value: all = [] } = usePolled<TunnelView[]>(pathOf(["tunnels"]), PERIOD_MS);
  const found = all.filter((view) =>
    `${view.user ?? ""} ${view.client} ${servicesOf(view)}`.includes(search)
  );
  const more = found.length > MAX_SHOWN ? `; the first ${MAX_SHOWN} are shown` : "";
  return (
    <section id="tunnels-card" class="card" aria-labelledby="tunnels-title">
      <div class="row">
        <h2 id="tunnels-title" class="grow">
          Connected to the relay{" "}
          <span class="quiet small">{plural(all.length, "tunnel")}{more}</span>
        </h2>
        <input
          type="search"
          aria-label="Find a user, address or service"
          placeholder="Find a tunnel"
          onInput={({ currentTarget }) => setSearch(currentTarget.value.trim().toLowerCase())}
        />
      </div>
      <List key={search} tunnels={found.slice(0, MAX_SHOWN)} />
    </section>
  );
}
