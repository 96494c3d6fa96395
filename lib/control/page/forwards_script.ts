/** The forwards, their rates, faults and connections, and the loop that keeps them fresh. */
export const FORWARDS_SCRIPT = String.raw`
const PERIOD_MS = 500;
const GRAPH_MS = 60000;
// By forward: its last totals, and its rates over the last minute.
const histories = new Map();
let kinds;
let chosen;
let wantedName;
let lastRefresh = 0;

function record(forwards) {
  const time = performance.now();
  const names = new Set(forwards.map(({ name }) => name));
  for (const name of histories.keys()) if (!names.has(name)) histories.delete(name);
  for (const { name, bytesUp, bytesDown } of forwards) {
    const last = histories.get(name);
    if (last && time - last.time < PERIOD_MS / 2) continue;
    const rate = (now, before) => Math.max(now - before, 0) * 1000 / (time - last.time);
    const rates = !last ? [] : [
      ...last.rates.filter((each) => time - each.time < GRAPH_MS),
      { time, up: rate(bytesUp, last.bytesUp), down: rate(bytesDown, last.bytesDown) },
    ];
    histories.set(name, { time, bytesUp, bytesDown, rates });
  }
}

function showGraph({ time, rates }) {
  const peak = Math.max(1000, ...rates.flatMap(({ up, down }) => [up, down]));
  setText($("scale"), "The last minute; the top line is " + bytes(peak) + "/s");
  for (const way of ["up", "down"]) {
    const point = (rate) => [600 - (time - rate.time) / GRAPH_MS * 600, 99 - rate[way] / peak * 98];
    $("line-" + way).setAttribute("points", rates.map(point).join(" "));
    setText($("rate-" + way), bytes(rates.at(-1)?.[way] ?? 0) + "/s");
  }
}

function createForward({ name }) {
  const onclick = () => {
    [wantedName, chosenEntry] = [name, undefined];
    refresh();
  };
  return make("li", {}, make("button", { onclick }, make("b", {}, name), make("span", {})));
}

function updateForward({ firstChild: button }, { name, enabled, connections, faults }) {
  const counts = plural(connections, "connection") + ", " + plural(faults.length, "fault");
  setText(button.lastChild, enabled ? counts : "down");
  button.lastChild.className = enabled ? "quiet" : "bad";
  button.ariaCurrent = name === chosen.name;
}

function createFault({ name }) {
  const steps = [chosen.name, "faults", name];
  const input = make("input", { name: "fault", className: "grow", required: true });
  const onclick = () => change("DELETE", steps);
  const form = make(
    "form",
    { className: "row" },
    make("label", { className: "grow" }, make("span", {}, name), input),
    make("button", { ariaLabel: "Save " + name }, "Save"),
    make("button", { type: "button", ariaLabel: "Remove " + name, onclick }, "Remove"),
  );
  return onSubmit(form, (fields) => change("PUT", steps, fields));
}

// What is being typed stays, unless the fault itself has changed.
function updateFault(form, { fault }) {
  const input = form.elements.fault;
  if (input.defaultValue !== fault) input.value = input.defaultValue = fault;
}

function createConnection({ id, client, target }) {
  const onclick = () => change("DELETE", [chosen.name, "connections", id]);
  const cut = make("button", { ariaLabel: "Cut " + client, onclick }, "Cut");
  const cells = [[], [], [], [cut]].map((inside) => make("td", { className: "end" }, ...inside));
  return make("tr", {}, make("td", { title: "to " + target }, client), ...cells);
}

function updateConnection({ cells }, { seconds, bytesUp, bytesDown }) {
  const age = seconds < 120 ? Math.floor(seconds) + " s" : Math.floor(seconds / 60) + " min";
  [age, bytes(bytesUp), bytes(bytesDown)].forEach((text, at) => setText(cells[at + 1], text));
}

function showForward(connections) {
  const { name, listen, target, enabled, faults } = chosen;
  setText($("name"), name);
  setText($("route"), listen + " \u2192 " + target.join(", "));
  setText($("toggle"), enabled ? "Take down" : "Bring up");
  const some = chosen.connections > connections.length ? "the newest " + connections.length + " of " : "";
  setText($("count"), some + chosen.connections);
  showGraph(histories.get(name));
  showList($("faults"), faults, (fault) => name + "\n" + fault.name, createFault, updateFault);
  showList($("connections"), connections, ({ id }) => id, createConnection, updateConnection);
}

function showKind() {
  const { kind, setting } = $("add").elements;
  const { example, summary } = kinds[kind.selectedIndex];
  setting.value = example.split("=")[1];
  setText($("hint"), summary + ". Add ,chance=0.3 to reach only some connections.");
}

async function load(isLatest) {
  if (!kinds) {
    kinds = await api("GET", ["kinds"]);
    $("add").elements.kind.replaceChildren(...kinds.map(({ kind }) => new Option(kind)));
    showKind();
  }
  const forwards = await api("GET", ["forwards"]);
  if (isLatest()) record(forwards);
  const forward = forwards.find(({ name }) => name === wantedName) ?? forwards[0];
  const [connections, traffic] = !forward ? [] : await Promise.all([
    api("GET", ["forwards", forward.name, "connections"]),
    fetchTraffic(forward),
  ]);
  if (!isLatest()) return;
  chosen = forward;
  [$("login").hidden, $("app").hidden] = [true, false];
  [$("forward").hidden, $("nothing").hidden] = [!forward, Boolean(forward)];
  setText($("link"), "");
  showList($("forwards"), forwards, ({ name }) => name, createForward, updateForward);
  if (!forward) return;
  showForward(connections);
  showTraffic(forward, traffic);
}

// An answer that a later one has overtaken is dropped.
function refresh() {
  const own = ++lastRefresh;
  return load(() => own === lastRefresh).catch((error) => {
    if (own !== lastRefresh || error.status === 404) return;
    setText($("link"), error.status ? error.message : "netrex is not answering");
    if (error.status !== 401 || !$("login").hidden) return;
    [$("login").hidden, $("app").hidden] = [false, true];
    $("login").elements.token.focus();
  });
}

$("toggle").onclick = () => change("PATCH", [chosen.name], { enabled: !chosen.enabled });
$("clear").onclick = () => change("DELETE", [chosen.name, "faults"]);
$("delete").onclick = () => confirm("Delete " + chosen.name + "?") && change("DELETE", [chosen.name]);
$("add").elements.kind.onchange = showKind;
onSubmit($("add"), ({ direction, kind, setting }) =>
  change("POST", [chosen.name, "faults"], { fault: direction + kind + (setting && "=" + setting) }));
onSubmit($("create"), async (fields) => {
  wantedName = fields.name;
  if (await change("POST", [], fields)) $("create").reset();
});
onSubmit($("login"), ({ token }) => {
  sessionStorage.setItem("token", token.trim());
  $("login").reset();
  refresh();
});

while (true) {
  await refresh();
  await new Promise((resolve) => setTimeout(resolve, PERIOD_MS));
}
`;
