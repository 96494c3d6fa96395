// The page of the control port. It runs in a browser, and deno.json here says how it is checked.
import { render } from "preact";
import { useEffect, useState } from "preact/hooks";
import type { ForwardView, ProcessView } from "../api/views.ts";
import { ignoreRepeats, IsLive, Problem, submitting } from "./actions.tsx";
import { pathOf, refreshAll, token, usePolled } from "./api.ts";
import { Connections } from "./connections.tsx";
import { Faults } from "./faults.tsx";
import { ForwardList, NewForward } from "./forward_list.tsx";
import { Overview } from "./overview.tsx";
import { useRates } from "./rates.tsx";
import { Traffic } from "./traffic/traffic.tsx";
import { Tunnels } from "./tunnels.tsx";

const PROCESS_PERIOD_MS = 3_000;

/** The chosen forward is in the address, so a reload keeps it. Only the user ever changes it. */
function useChosenName(first: string | undefined) {
  const read = () => new URLSearchParams(location.hash.slice(1)).get("forward") ?? undefined;
  const [name, setName] = useState(read);
  const choose = (forward: string) => {
    history.replaceState(null, "", `#${new URLSearchParams({ forward })}`);
    setName(forward);
  };
  useEffect(() => void (globalThis.onhashchange = () => setName(read)), []);
  useEffect(() => void (name === undefined && first !== undefined && choose(first)), [name, first]);
  return [name, choose] as const;
}

function Login({ problem }: { problem: string }) {
  const [text, setText] = useState("");
  useEffect(() => document.getElementById("token")?.focus(), []);
  const signIn = () => {
    token.set(text);
    setText("");
    refreshAll();
  };
  return (
    <form id="login" class="card" onSubmit={submitting(signIn)}>
      <div class="row">
        <label for="token">Token</label>
        <input
          id="token"
          class="grow"
          type="password"
          required
          autocomplete="off"
          value={text}
          onInput={({ currentTarget }) => setText(currentTarget.value)}
        />
        <button type="submit" class="main">Sign in</button>
      </div>
      {token.get()
        ? <Problem text={problem} />
        : <p class="quiet">This control port needs a token: the one that netrex was given.</p>}
    </form>
  );
}

function Workspace({ forwards, isLive }: { forwards: readonly ForwardView[]; isLive: boolean }) {
  const process = usePolled<ProcessView>(pathOf(["process"]), PROCESS_PERIOD_MS).value;
  const [name, choose] = useChosenName(forwards[0]?.name);
  const rates = useRates(forwards, isLive);
  const forward = forwards.find((each) => each.name === name);
  return (
    <div id="app" class={isLive ? undefined : "stale"}>
      <nav aria-labelledby="forwards-title">
        <h2 id="forwards-title" tabIndex={-1}>Forwards</h2>
        <ForwardList forwards={forwards} chosen={name} choose={choose} />
        {process?.allowsCreate && <NewForward choose={choose} />}
      </nav>
      <main>
        {process?.hasRelay && <Tunnels />}
        {forward
          ? (
            <div key={forward.name} id="forward">
              <Overview forward={forward} rates={rates.get(forward.id) ?? []} />
              <Connections key={forward.id} forward={forward} />
              <Faults forward={forward} />
              <Traffic key={`traffic ${forward.id}`} forward={forward} process={process} />
            </div>
          )
          : (
            <p class="card" role="status">
              {name === undefined
                ? "There are no forwards yet."
                : `There is no longer a forward named ${name}.`}
            </p>
          )}
      </main>
    </div>
  );
}

function Page() {
  const { value: forwards, error } = usePolled<ForwardView[]>(pathOf(["forwards"]));
  const isLocked = error?.status === 401;
  const signOut = () => {
    token.forget();
    location.reload();
  };
  return (
    <IsLive.Provider value={!error}>
      <header>
        <h1>netrex</h1>
        <p id="link" class="bad grow" role="status">
          {error && !isLocked && `${error.message}${forwards ? ". What is shown is old." : ""}`}
        </p>
        {!isLocked && token.get() && <button type="button" onClick={signOut}>Sign out</button>}
      </header>
      {isLocked
        ? <Login problem={error.message} />
        : forwards && <Workspace forwards={forwards} isLive={!error} />}
    </IsLive.Provider>
  );
}

ignoreRepeats();
render(<Page />, document.body);
