// The examples in the README, the docs and --help, run inside a host that leads nowhere.
import { assert, assertEquals, assertMatch, assertNotEquals } from "@std/assert";
import { TABLE } from "../../lib/commands/table.ts";
import { certificate } from "../support/certificates.ts";
import { noise } from "../support/data.ts";
import { Host } from "../support/namespaces.ts";
import { NETREX, ROOT, test } from "../support/scope.ts";
import { pause, until } from "../support/wait.ts";

const options = { needs: ["root", "ip", "ss", "openssl", "curl", "python3"], timeout: 240_000 };

const PAGES = [
  "README.md",
  ...[...Deno.readDirSync(`${ROOT}docs`)].map(({ name }) => `docs/${name}`).filter((page) =>
    page.endsWith(".md")
  ),
];
const textOf = (page) => Deno.readTextFileSync(ROOT + page);
const BLOCKS = PAGES.flatMap((page) =>
  [...textOf(page).matchAll(/^```sh\n(.*?)^```/gms)].map(([, block]) => block)
);

/** A host with `eth0`, every name in the examples on loopback, and a folder with their files. */
function stage(t) {
  const host = new Host(t);
  host.hosts("127.0.0.1 far far.example work.example example.org example.com db.internal db");
  host.ip("link add eth0 type veth peer name stub");
  for (const step of ["address add 10.0.1.1/24 dev eth0", "link set eth0 up", "link set stub up"]) {
    host.ip(step);
  }
  Deno.symlinkSync(NETREX, t.path("netrex"));
  for (const name of ["data.bin", "file"]) t.file(name, noise(1_000));
  const env = {
    PATH: `${t.path("")}:${Deno.env.get("PATH")}`,
    DATABASE_URL: "postgres://localhost/app",
    REDIS_URL: "redis://localhost",
    AMQP_URL: "amqp://localhost",
  };
  return { host, env, cwd: t.path("") };
}

const EXAMPLE = /^(?:echo \w+ \| |NETREX_TOKEN=\S+ |exec )?(netrex .*?)(?: +&)?(?: +#.*)?$/;

/** The example of `--workers` needs the accelerator. */
const accelerated = { ...options, env: { NETREX_PORTABLE: "0" } };

test("every example is accepted, and starts", accelerated, async (t) => {
  const place = stage(t);
  const token = crypto.randomUUID();
  const { cert, key } = certificate(t);
  for (const name of ["cert.pem", "ca.pem"]) Deno.copyFileSync(cert, t.path(name));
  Deno.copyFileSync(key, t.path("key.pem"));
  t.file("token", token);
  for (const name of ["dev.netrex", "test.netrex"]) t.file(name, "db: forward 0 localhost:5432");
  await t.run(`${t.echoServer().address} --record ${t.path("sample")}`, { input: "hello" });

  const lines = [
    ...BLOCKS.join("").split("\n"),
    ...TABLE.commands.flatMap(({ examples }) => examples.map(([line]) => line)),
  ];
  const examples = new Set(lines.flatMap((line) => EXAMPLE.exec(line)?.[1] ?? []));
  assert(examples.size > 40);
  for (const example of examples) {
    // What an example reads must be there, and what it records must not.
    const capture = /\S+\.pcap(ng)?/.exec(example)?.[0];
    if (capture) Deno.copyFileSync(t.path("sample"), t.path(capture));
    if (capture && example.includes("--record")) Deno.removeSync(t.path(capture));
    const env = { ...place.env, ...(!example.includes("--token-file") && { NETREX_TOKEN: token }) };
    const process = t.shell(`set -- true; exec ${example.replace(" --quiet", "")}`, {
      ...place,
      env,
    });
    // A stand-in is as quiet as the tool that it stands in for.
    const listens = () =>
      example.startsWith("netrex as ") && place.host.ip(`netns exec ${place.host.name} ss -Hlntu`);
    await until(
      `${example} says something`,
      () => process.status || process.stderr || process.stdout || listens(),
    );
    // An error may be the last word of a program that is about to exit.
    if (process.stderr.startsWith("netrex: ")) {
      await Promise.race([process.child.status, pause(500)]);
    }
    await process.dispose();
    assertNotEquals((await process.child.status).code, 2, `${example}\n${process.stderr}`);
  }
});

/** Blocks that need nothing but each other, known by a phrase in the first, and what they print. */
const RECIPES: [phrases: string[], prints: RegExp, afterwards?: string][] = [
  [["> copy.bin"], /^same$/m, "wait; cmp data.bin copy.bin && echo same"],
  [["--count 2000"], /^Total in 0 B .*out 2097152000 B/m],
  [["pfqossrv"], /5 sent, 5 received/],
  [["--expect '^hi'"], /^ok .*9000/im],
  [["--count 200 "], /\b200\b/],
  [["netrex relay 127.0.0.1"], /^hello$/m],
  [["openssl req"], /^hi$/m],
  [["ws://localhost:8080/chat"], /^hi$/m],
  [["recorder=$!", "replay=$!"], /(Directory listing[^]*){4}/],
];

/** Someone typing gives a background job time to start. A script has to wait for its socket. */
const SETTLE = `jobs=; trap 'kill $jobs 2>/dev/null || :' EXIT
settle() { jobs="$jobs $!"; until ss -Hanptu | grep -q "pid=$!,"; do sleep 0.05; done; }`;

for (const [phrases, prints, afterwards = ""] of RECIPES) {
  test(`the recipe with "${phrases[0]}" works as written`, options, async (t) => {
    const place = stage(t);
    if (phrases[0].includes("recorder")) {
      t.spawn("python3 -m http.server -b 127.0.0.1 8000", place);
      await t.untilListening(8000, place.host);
    }
    const recipe = phrases.map((phrase) => BLOCKS.find((block) => block.includes(phrase))).join("");
    const script = `set -e\n${SETTLE}\n${recipe.replace(/ &$/gm, " & settle")}${afterwards}`;
    const { code, stdout, stderr } = await t.shell(script, { ...place, stdin: "null" }).exit();
    assertEquals(code, 0);
    assertMatch(stdout + stderr, prints);
  });
}

Deno.test("every link between pages leads to a page and a heading that exist", () => {
  const anchorOf = (heading) => heading.toLowerCase().replace(/[^\w -]/g, "").replaceAll(" ", "-");
  for (const page of PAGES) {
    for (
      const [, path, anchor] of textOf(page).matchAll(/\]\((?!https?:)([^)#]*)(?:#([^)]*))?\)/g)
    ) {
      const target = textOf(path ? new URL(path, `file:///${page}`).pathname.slice(1) : page);
      const anchors = [...target.matchAll(/^#+ (.*)$/gm)].map(([, heading]) => anchorOf(heading));
      assert(!anchor || anchors.includes(anchor), `${page} links to ${path}#${anchor}`);
    }
  }
});
