/** The inspector's part of the page. */
export const TRAFFIC_SCRIPT = String.raw`
// Until an entry is chosen, the newest is shown.
let chosenEntry;
let shownDetail;

function createEntry({ id }) {
  const parts = ["quiet", "grow", "", "quiet"].map((className) => make("span", { className }));
  const onclick = () => {
    chosenEntry = id;
    refresh();
  };
  return make("li", {}, make("button", { onclick }, ...parts));
}

function titleOf({ method, path, direction, connection }) {
  return method ? method + " " + path : direction + " on connection " + connection;
}

function updateEntry({ firstChild: button }, entry, shownId) {
  const { time, method, status, size, milliseconds, problem } = entry;
  const texts = [
    new Date(time).toLocaleTimeString("en-GB"),
    titleOf(entry),
    !method ? bytes(size) : problem ? "failed" : status ?? "waiting",
    milliseconds === undefined ? "" : Math.round(milliseconds) + " ms",
  ];
  texts.forEach((text, at) => setText(button.children[at], text));
  button.children[2].className = problem || status >= 400 ? "bad" : "";
  button.ariaCurrent = entry.id === shownId;
}

function sampleParts({ size, truncated, text, hex }) {
  if (size === 0) return [];
  const asHex = $("hex").checked || text === undefined;
  const note = truncated ? [make("p", { className: "quiet" }, "The start of " + bytes(size))] : [];
  return [make("pre", { className: asHex ? "hex" : "" }, asHex ? hex : text), ...note];
}

function messageParts(title, { headers, body }) {
  const lines = headers.map((header) => header.join(": ")).join("\n");
  return [make("h4", {}, title), ...(lines ? [make("pre", {}, lines)] : []), ...sampleParts(body)];
}

function showDetail(detail) {
  const version = JSON.stringify([detail, $("hex").checked]);
  if (version === shownDetail) return;
  shownDetail = version;
  const { data, request, response, status, reason, problem } = detail ?? {};
  $("detail").replaceChildren(
    ...(data ? [make("h4", {}, titleOf(detail)), ...sampleParts(data)] : []),
    ...(request ? messageParts(titleOf(detail), request) : []),
    ...(response ? messageParts(status + " " + reason, response) : []),
    ...(problem ? [make("p", { className: "bad" }, problem)] : []),
  );
}

async function fetchTraffic({ name, inspect }) {
  if (!inspect) return { entries: [] };
  const steps = ["forwards", name, "traffic"];
  const entries = await api("GET", steps);
  const entry = entries.find(({ id }) => id === chosenEntry) ?? entries[0];
  // A busy forward may have pushed it out already.
  const detail = entry && await api("GET", [...steps, entry.id]).catch(() => undefined);
  return { entries, detail };
}

function showTraffic({ inspect }, { entries, detail }) {
  if (!inspect) chosenEntry = undefined;
  $("inspect").checked = inspect;
  $("inspector").hidden = entries.length === 0;
  $("traffic-note").hidden = entries.length > 0;
  const off = "Switch on Inspect to see the latest requests or data. Logins are masked.";
  setText($("traffic-note"), inspect ? "Waiting for traffic." : off);
  const update = (element, entry) => updateEntry(element, entry, detail?.id);
  showList($("entries"), entries, ({ id }) => id, createEntry, update);
  showDetail(detail);
}

$("inspect").onchange = ({ target }) => change("PATCH", [chosen.name], { inspect: target.checked });
$("hex").onchange = () => refresh();
`;
