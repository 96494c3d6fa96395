// A token for each user: what is whose, what a saved change does, and what one can do to another.
import { assert, assertEquals, assertMatch, assertRejects } from "@std/assert";
import { randomBytes, TokenKey } from "../../../lib/tunnel/link/token.ts";
import { makeNonce } from "../../../lib/tunnel/protocol.ts";
import { askOnce, get, mirror, ownPort, startTeam } from "../../support/relay.ts";
import { NETREX, type Scope, test } from "../../support/scope.ts";
import { assertEchoes, MockEnd, PORTS, publicPort, TOKEN } from "../../support/tunnel.ts";

async function logIn(t: Scope, via: number, token: string) {
  const [end, key] = [await MockEnd.dial(t, via), await TokenKey.from(token)];
  const binding = await end.greet("expose", makeNonce(key.hint));
  await end.send({ kind: "proof", proof: await key.prove("expose", binding) });
  return { end, binding, answer: await end.receive() };
}

test(
  "--add-user makes a private file, and the command that it prints works",
  { needs: ["unix"] },
  async (t) => {
    const [file, via] = [t.path("users"), t.freePort()];
    const add = (args: string) =>
      t.run(`relay 127.0.0.1:${via} --users ${file} --add-user ${args}`);
    const { code, stderr } = await add("Ann --names shop,*.ann --max-tunnels 3");
    const [line, token] = /NETREX_TOKEN=([\da-f]{32}) netrex expose 3000 .*/.exec(stderr)!;
    const saved = `ann  ${token}  --names  shop,*.ann  --max-tunnels  3\n`;
    assertEquals([code, Deno.readTextFileSync(file), Deno.statSync(file).mode! & 0o777], [
      0,
      saved,
      0o600,
    ]);
    const refusals = [["ann", /has ann already/], [
      "bob --names shop",
      /name shop is on line 1 too/,
    ]] as const;
    for (const [args, cause] of refusals) {
      const refused = await add(args);
      assertMatch(`${refused.code} ${refused.stderr}`, new RegExp(`^2 .*${cause.source}`));
    }
    assertEquals(Deno.readTextFileSync(file), saved);

    const [relay] = await t.start(`relay 127.0.0.1:${via} ${PORTS} --users ${file}`);
    const command = line.replace(
      "netrex expose 3000",
      `exec ${NETREX} expose ${t.echoServer().port}`,
    );
    await assertEchoes(
      t,
      await publicPort(t.shell(command, { env: { XDG_STATE_HOME: t.path("") } })),
    );
    assertMatch(relay.stderr, /^Listening on .*\nOpened TCP port \d+ for ann at 127.0.0.1:\d+\n/);
  },
);

test("a listed name, port or target is its user's alone, though they are offline", async (t) => {
  const [port, db, app] = [ownPort(0), t.echoServer(), mirror(t, "bob")];
  const { relay, as } = await startTeam(t, {
    ann: `--names hooks,*.ann,pay.wild,whole.apps.test --ports ${port} --reach ${db.address}`,
    bob: "",
  }, "--http 0 --domain apps.test");
  const cases = [
    ["expose hooks@80", /the name hooks is reserved for another user/],
    ["expose api.hooks@80", /the name api.hooks is reserved/],
    ["expose a.b.ann@80", /the name a.b.ann is reserved/],
    ["expose hooks@80 --private ann", /the name hooks is reserved/],
    [`expose ${port}@80`, /port \d+ is reserved for another user/],
    [`forward 0 ${db.address}`, /its --reach does not list/],
  ] as const;
  await Promise.all(cases.map(async ([args, cause]) => {
    const { code, stderr } = await as("bob", args).exit();
    assertEquals([args, code], [args, 1]);
    assertMatch(stderr, cause);
  }));

  await as("bob", `expose *.wild@${app.address}`).says(
    /Exposed \S+ at http:\/\/\*\.wild\.apps\.test/,
  );
  const web = await relay.port(2);
  assertMatch(await askOnce(t, web, get("a.b.wild.apps.test")), /^HTTP\/1.1 200 .*bob GET/s);
  assertEquals(relay.stderr.match(/lists \S+, which leaves .*/g), [
    "lists whole.apps.test, which leaves that host free; leave out .apps.test",
  ]);
  for (const name of ["pay.wild", "PAY.Wild", "x.pay.wild", "wild"]) {
    assertMatch(await askOnce(t, web, get(`${name}.apps.test`)), /^HTTP\/1.1 404/);
  }
  assertMatch((await as("ann", "expose x.wild@80").exit()).stderr, /the name \*\.wild is taken/);
  const own = as("ann", `expose ${port}@${db.address} pay.wild@${mirror(t, "ann").address}`);
  await own.says(/Exposed/, 2);
  await assertEchoes(t, port);
  assertMatch(await askOnce(t, web, get("pay.wild.apps.test")), /ann GET/);
  await assertEchoes(t, await as("ann", `forward 127.0.0.1:0 ${db.address}`).port());
});

test("one user's limits leave the others theirs", async (t) => {
  const { address } = t.echoServer();
  const { relay, as } = await startTeam(t, { ann: "--max-tunnels 2 -m 2", bob: "" });
  const [ann, bob] = [as("ann", `expose ${address} ${address}`), as("bob", `expose ${address}`)];
  const ports = [await publicPort(ann), await publicPort(ann, 2)];
  assertMatch(
    (await as("ann", "expose 80").exit()).stderr,
    /ann is at the limit on services, which is 2\n$/,
  );
  const visitors = [await assertEchoes(t, ports[0]), await assertEchoes(t, ports[1])];
  await assertRejects(() => assertEchoes(t, ports[0]));
  await assertEchoes(t, await publicPort(bob));
  await visitors[0].end();
  await relay.says(/[Cc]losed.*127\.0\.0\.1:\d+/, 2);
  await assertEchoes(t, ports[1]);
});

test("a saved change ends what it forbids, and others keep every visitor", async (t) => {
  const [{ address }, port] = [t.echoServer(), ownPort(1)];
  const { relay, as, save, tokens } = await startTeam(t, { ann: "", bob: "", cat: "", dan: "" });
  // First, or the relay could pick its port for another.
  const cat = as("cat", `expose ${address} --port ${port}`);
  await publicPort(cat);
  const clients = ["ann", "bob", "cat", "dan"].map((user) =>
    user === "cat" ? cat : as(user, `expose ${address}`)
  );
  const visitors = [];
  for (const client of clients) visitors.push(await assertEchoes(t, await publicPort(client)));

  save({ ann: "" }, `bob ${tokens.bob} --port 80\n`);
  await relay.says(
    /users, line 2: unknown option '--port'; did you mean --ports\?; nothing has changed$/,
  );
  for (const visitor of visitors) {
    await visitor.send("still");
    await visitor.expect("still");
  }

  const old = tokens.dan;
  delete tokens.dan;
  save({ ann: `--ports ${port}`, cat: "", dan: "", eve: "" });
  await relay.says(/^Reloaded .*users$/);
  for (const visitor of visitors.slice(1)) await assertRejects(() => visitor.readAll());
  const causes = [/wrong token/, /port \d+ is reserved for another user/, /wrong token/];
  for (const [at, cause] of causes.entries()) {
    const { code, stderr } = await clients[at + 1].exit();
    assertEquals(code, 1);
    assertMatch(stderr, cause);
  }
  await visitors[0].send("undisturbed");
  await visitors[0].expect("undisturbed");
  assert(!clients[0].stderr.includes("warning"));
  await assertEchoes(t, await publicPort(as("eve", `expose ${address}`)));
  await assertEchoes(t, await publicPort(as("ann", `expose ${port}@${address}`)));
  for (const token of [old, ...Object.values(tokens)]) assert(!relay.stderr.includes(token));
});

test("a user's token, with another's keys, gives nothing of that other's", async (t) => {
  const { relay, via, tokens, envOf, save } = await startTeam(t, { ann: "", bob: "" });
  assertEquals(
    (await logIn(t, via, TOKEN)).answer.kind,
    "refusal",
    "NETREX_TOKEN counts for nothing",
  );

  const request = {
    kind: "request",
    clientKey: randomBytes(16),
    datagrams: false,
    maxVisitors: 9,
  } as const;
  const start = { kind: "start", services: 1, dataLinks: 1 } as const;
  const ann = await logIn(t, via, tokens.ann);
  assert(!await (await TokenKey.from(tokens.bob)).verify("relay", ann.binding, ann.answer.proof));
  await ann.end.send(start, { ...request, port: 0 });
  const [{ address: { port } }, { tunnelKey }] = [await ann.end.receive(), await ann.end.receive()];
  const attempts = [
    [[{ kind: "resume", tunnelKey, received: 0 }], "gone"],
    [[{ kind: "join", tunnelKey }], "gone"],
    [[start, { ...request, port }], "taken"],
  ] as const;
  for (const [frames, reason] of attempts) {
    const { end } = await logIn(t, via, tokens.bob);
    await end.send(...frames);
    const answer = end.receive();
    // The relay listens for a sign of life from the port's owner.
    const pinging = setInterval(() => ann.end.send({ kind: "ping" }), 50);
    assertEquals((await answer.finally(() => clearInterval(pinging))).reason, reason);
  }

  save({ ann: "", bob: `--ports ${port}` });
  await relay.says(/^Reloaded/);
  for (const [user, reason] of [["bob", "gone"], ["ann", "forbidden"]]) {
    const { end } = await logIn(t, via, tokens[user]);
    await end.send({ kind: "resume", tunnelKey, received: 0 });
    assertEquals((await end.receive()).reason, reason, "only its user hears why it ended");
  }

  const posing = t.listen();
  const client = t.netrex(`expose 80 --via ${posing.address}`, { env: envOf("ann") });
  const end = await MockEnd.answer(t, posing);
  const binding = await end.greet("relay", makeNonce());
  await end.receive();
  await end.send({
    kind: "proof",
    proof: await (await TokenKey.from(tokens.bob)).prove("relay", binding),
  });
  assertMatch((await client.exit()).stderr, /it cannot prove that it knows the token/);
  assertEquals((await end.drain()).length, 0);
});

test("--token-file lets those who share a token stay while users are added", async (t) => {
  const port = ownPort(2);
  const { as } = await startTeam(
    t,
    { ann: `--ports ${port}` },
    `--token-file ${t.file("token", TOKEN)}`,
  );
  const shared = (args: string) => as("ann", args, { env: { NETREX_TOKEN: TOKEN } });
  await assertEchoes(t, await publicPort(shared(`expose ${t.echoServer().address}`)));
  assertMatch((await shared(`expose ${port}@80`).exit()).stderr, /reserved for another user/);
});
