import { assert, assertEquals } from "@std/assert";
import { NEXT_READ, NEXT_WRITE } from "../lib/router/states.ts";
import { ROOT } from "./support/scope.ts";

const LAYERS = [
  ["base", "client"],
  ["os", "cli"],
  ["protocols"],
  ["net", "local", "stages"],
  ["router", "check", "tunnel"],
  ["capture"],
  ["engine"],
  ["relay"],
  ["control", "sweep"],
  ["commands"],
];

function* sources(folder) {
  for (const { name, isDirectory } of Deno.readDirSync(`${ROOT}lib/${folder}`)) {
    if (isDirectory) yield* sources(`${folder}${name}/`);
    else yield folder + name;
  }
}

/** What each file of lib imports from lib, lazily and for types too. */
const IMPORTS = new Map([...sources("")].map((file) => {
  const found = Deno.readTextFileSync(`${ROOT}lib/${file}`).matchAll(
    /(?:from |import\(\s*)"(\.[^"]*)"/g,
  );
  return [file, [...found].map(([, path]) => new URL(path, `file:///${file}`).pathname.slice(1))];
}));

const folderOf = (file) => file.split("/")[0];
const rankOf = (file) => LAYERS.findIndex((layer) => layer.includes(folderOf(file)));

Deno.test("a folder imports only from the layers under it", () => {
  const wrong = [...IMPORTS].flatMap(([file, imports]) => {
    assert(rankOf(file) >= 0, `${file} is in no layer`);
    return imports.filter((other) =>
      folderOf(other) !== folderOf(file) && rankOf(other) >= rankOf(file)
    )
      .map((other) => `${file} imports ${other}`);
  });
  assertEquals(wrong, []);
});

Deno.test("imports form no cycle", () => {
  const cleared = new Set();
  const visit = (file, path) => {
    assert(!path.includes(file), `a cycle: ${[...path, file].join(" -> ")}`);
    if (cleared.has(file)) return;
    for (const other of IMPORTS.get(file)) visit(other, [...path, file]);
    cleared.add(file);
  };
  for (const file of IMPORTS.keys()) visit(file, []);
});

/** Nothing for the table and the dispatcher, which stand above every command. */
const commandOf = (file) => /^commands\/([^/]+)\//.exec(file)?.[1];

Deno.test("no command imports another's insides, or the table of commands", () => {
  const wrong = [...IMPORTS].filter(([file]) => commandOf(file)).flatMap(([file, imports]) =>
    imports.filter((other) =>
      folderOf(other) === "commands" && !["common", commandOf(file)].includes(commandOf(other))
    ).map((other) => `${file} imports ${other}`)
  );
  assertEquals(wrong, []);
});

Deno.test("the table loads only a command's options until it is run", () => {
  const text = Deno.readTextFileSync(`${ROOT}lib/commands/table.ts`);
  const eager = [...text.matchAll(/^import (?!type).* from "\.\/(.*)";/gm)].map(([, path]) => path);
  assert(eager.length > 0);
  assertEquals(eager.filter((path) => !/\boptions(\.ts|\/)/.test(path)), []);
});

Deno.test("only the network and its table see the settings of every layer", () => {
  const readers = [...IMPORTS].filter(([file, imports]) =>
    folderOf(file) === "net" && imports.includes("net/settings.ts")
  );
  assertEquals(readers.map(([file]) => file).sort(), ["net/network.ts", "net/transports.ts"]);
});

Deno.test("the accelerator is used only through its one interface", () => {
  const isInside = (file) => file.startsWith("net/accelerator/");
  const entries = [...IMPORTS].filter(([file]) => !isInside(file)).flatMap(([, imports]) =>
    imports
  );
  assertEquals(new Set(entries.filter(isInside)), new Set(["net/accelerator/accelerator.ts"]));
});

Deno.test("limits use the timers of base/time.ts, which a pause does not run out", () => {
  // These two only poll, and the page's scripts run in a browser.
  const ALLOWED = /^(base\/time|os\/poller|net\/udp\/portable)\.ts$|\/page\//;
  const setsOwnTimer = (file) => /\bsetTimeout\(/.test(Deno.readTextFileSync(`${ROOT}lib/${file}`));
  assertEquals([...IMPORTS.keys()].filter((file) => !ALLOWED.test(file) && setsOwnTimer(file)), []);
});

function* folders(path) {
  yield path;
  for (const { name, isDirectory } of Deno.readDirSync(ROOT + path)) {
    if (isDirectory) yield* folders(`${path}/${name}`);
  }
}

Deno.test("a folder of lib fits on a screen", () => {
  const MAX_ENTRIES = 20;
  const sizeOf = (path) => [...Deno.readDirSync(ROOT + path)].length;
  assertEquals([...folders("lib")].filter((path) => sizeOf(path) > MAX_ENTRIES), []);
});

Deno.test("tests mirrors lib", () => {
  const mirrored = new Set([...folders("lib")].map((path) => path.replace("lib", "tests")));
  const strays = [...folders("tests")].filter((path) =>
    !mirrored.has(path) && !/^tests\/(build|platforms|recordings|support)\b/.test(path)
  );
  assertEquals(strays, []);
});

Deno.test("the architecture page has the router's transitions", () => {
  const rows = Deno.readTextFileSync(`${ROOT}docs/architecture.md`).replace(/ +/g, " ");
  for (const [state, next] of [...Object.entries(NEXT_READ), ...Object.entries(NEXT_WRITE)]) {
    const listed = next.map((each) => `\`${each}\``).join(", ") || "none";
    assert(rows.includes(`| \`${state}\` | ${listed} |`), `${state} leads to ${listed}`);
  }
});
