/** What the other two scripts build on. Text reaches the page only as text nodes. */
export const SHARED_SCRIPT = String.raw`
const $ = (id) => document.getElementById(id);

function make(tag, properties, ...children) {
  const element = Object.assign(document.createElement(tag), properties);
  element.append(...children);
  return element;
}

// Writing the same text again would end a selection, and be read out again.
function setText(element, text) {
  if (element.textContent !== String(text)) element.textContent = text;
}

// Keeps the elements that are still wanted, so that focus and typing outlast a refresh.
function showList(parent, items, keyOf, create, update) {
  const wanted = new Set(items.map(keyOf));
  for (const element of [...parent.children]) {
    if (wanted.has(element.key)) continue;
    if (element.contains(document.activeElement)) {
      $(parent.closest("[aria-labelledby]").getAttribute("aria-labelledby")).focus();
    }
    element.remove();
  }
  const kept = new Map([...parent.children].map((element) => [element.key, element]));
  items.forEach((item, at) => {
    const element = kept.get(keyOf(item)) ?? Object.assign(create(item), { key: keyOf(item) });
    if (parent.children[at] !== element) parent.insertBefore(element, parent.children[at] ?? null);
    update(element, item);
  });
}

function bytes(count) {
  const power = Math.min(Math.floor(Math.log10(Math.max(count, 1)) / 3), 4);
  return (count / 1000 ** power).toFixed(power ? 1 : 0) + " " + ["B", "kB", "MB", "GB", "TB"][power];
}

const plural = (count, noun) => count + " " + noun + (count === 1 ? "" : "s");

async function api(method, steps, body) {
  const token = sessionStorage.getItem("token");
  const response = await fetch("/api/" + steps.map(encodeURIComponent).join("/"), {
    method,
    headers: token ? { authorization: "Bearer " + token.replace(/[^!-~]/g, "?") } : {},
    body: JSON.stringify(body),
  });
  const reply = response.status === 204 ? undefined : await response.json();
  if (!response.ok) throw Object.assign(new Error(reply.error), { status: response.status });
  return reply;
}

// Resolves to whether the change was made.
async function change(method, steps, body) {
  const problem = await api(method, ["forwards", ...steps], body).then(() => "", (error) => error.message);
  setText($("problem"), problem);
  await refresh();
  return !problem;
}

function onSubmit(form, handle) {
  form.addEventListener("submit", (event) => {
    event.preventDefault();
    handle(Object.fromEntries(new FormData(form)));
  });
  return form;
}
`;
